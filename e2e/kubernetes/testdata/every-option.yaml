# Chart values that turn on all that can go together, but for pdp.oauth, which excludes pdp.token.
pdp:
  url: https://127.0.0.1:8443
  timeout: 20s
  dialect: 1.0
  discovery: off
  token: {secret: pdp}
  headers: {secret: pdp}
  ca: {secret: pdp-tls}
  clientCertificate: {secret: pdp-tls}
rules:
  files:
    shop.yaml: |
      version: 1
      identity: [peer]
      rules: [{match: {path: "/{rest...}"}, anonymous: true}]
    files.yaml: |
      version: 1
      hosts: [files.example.com]
      rules: [{match: {path: "/{rest...}"}, access: deny}]
maxBody: 2097152
shutdownDelaySeconds: 0
cache: {size: 2000000, ttl: 1m, denyTTL: 0, stale: 5m}
adminToken: {secret: admin}
valkey:
  url: {secret: valkey}
  ca: {secret: valkey}
tls:
  secret: pep-tls
  clientCA: {secret: pep-tls}
image: {digest: "sha256:0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef"}
imagePullSecrets: [{name: registry}]
autoscaling: {enabled: true}
podDisruptionBudget: {maxUnavailable: 25%}
networkPolicy:
  ambient: true
  egress: [{ports: [{port: 53, protocol: UDP}, {port: 443}]}]
serviceAccount:
  annotations: {example.com/role: pep}
podLabels: {team: platform}
podAnnotations: {example.com/note: "yes"}
priorityClassName: system-cluster-critical
nodeSelector: {kubernetes.io/os: linux}
tolerations: [{key: edge, operator: Exists}]
affinity:
  nodeAffinity:
    preferredDuringSchedulingIgnoredDuringExecution:
      - {weight: 1, preference: {matchExpressions: [{key: edge, operator: Exists}]}}
extraEnv: [{name: OTEL_SERVICE_NAME, value: pep}]
extraVolumes: [{name: scratch, emptyDir: {}}]
extraVolumeMounts: [{name: scratch, mountPath: /scratch}]
