# docs/reference/settings.md says more about each PEP_* variable.
# A pair {secret, key} names one key of a Secret in the release's namespace. It is
# mounted as a file and read again when it changes. No secret is ever a value here.

pdp:
  url: ""           # required. Several, separated by commas, are replicas. PEP_PDP_URL
  allowHTTP: false  # allow plain http, where a mesh encrypts it
  timeout: 1s
  dialect: "1.0"    # or nlgov, draft-00, "2023"
  discovery: auto   # or required, "off"
  token: {secret: "", key: token}      # a bearer token
  headers: {secret: "", key: headers}  # "Name: value" lines, such as an API key
  oauth:                               # or get the token by the client-credentials grant
    tokenURL: ""
    clientID: ""
    clientSecret: {secret: "", key: client-secret}
    scopes: []
  ca: {secret: "", key: ca.crt}        # trust these authorities instead of the system's
  clientCertificate: {secret: ""}      # a kubernetes.io/tls Secret, for mTLS

# More PDPs, which rules choose with `pdp: NAME`. Each takes url, allowHTTP, timeout, dialect,
# discovery, token, headers and ca, as above. For example: {billing: {url: "https://pdp.billing"}}
pdps: {}

# Without any of these, files/rules.yaml is in force. Changed rules restart no pod.
rules:
  text: ""               # one rules file: --set-file rules.text=rules.yaml
  files: {}              # text by file name: a file for each app, or those that `text` refers to
  existingConfigMap: ""  # or a ConfigMap of your own
  main: ""               # the one rules file, where the other files are not rules

# Teams apply their own rules as AccessRules. docs/guides/tenants.md describes the limits, whose change restarts the pods.
accessRules:
  enabled: false
  installCRD: true
  defaults: {}    # the limits of every namespace
  namespaces: {}  # and by name. For example: {shop: {hosts: [shop.example.com], urls: ["https://idp.example.com"]}}

mode: enforce  # or shadow
maxBody: 1MiB
logLevel: info
shutdownDelaySeconds: 5  # keep serving while the proxies learn that a pod is going

cache:
  size: 100000
  ttl: 30s
  denyTTL: 5s
  stale: 0s

adminToken: {secret: "", key: token}  # turns on purges, blocks and profiles

# A Valkey or Redis that you run. It carries a purge to every replica, and keeps blocks and logouts.
valkey:
  url: {secret: "", key: url}
  ca: {secret: "", key: ca.crt}

# TLS on the gRPC port, for proxies outside a mesh.
tls:
  secret: ""                           # a kubernetes.io/tls Secret
  clientCA: {secret: "", key: ca.crt}  # proxies must show a certificate from these authorities

image:
  repository: ghcr.io/authzen-pep/authzen-pep
  tag: ""     # default: the chart's appVersion
  digest: ""  # wins over the tag
  pullPolicy: IfNotPresent
imagePullSecrets: []

replicaCount: 3
autoscaling:
  enabled: false
  minReplicas: 3
  maxReplicas: 10
  targetCPUUtilizationPercentage: 70
podDisruptionBudget:
  enabled: true
  maxUnavailable: 1

# No CPU limit: throttling would delay every request of every app.
resources:
  requests: {cpu: 250m, memory: 128Mi}
  limits: {memory: 512Mi}

networkPolicy:
  enabled: true
  # Who may send checks. Any pod can give itself these labels, so narrow them to your namespaces.
  checksFrom:
    - podSelector: {}  # the release's namespace
    - namespaceSelector: {}  # Istio's sidecars, gateways and waypoints
      podSelector:
        matchExpressions: [{key: service.istio.io/canonical-name, operator: Exists}]
    - namespaceSelector: {}
      podSelector:
        matchLabels: {app.kubernetes.io/managed-by: envoy-gateway}
  # Who may reach /metrics, /status, purges and blocks. Add the apps that fetch the keys of their
  # app_token, and an issuer that posts back-channel logouts to this port. Neither needs the admin token.
  adminFrom:
    - podSelector: {}
    - namespaceSelector:
        matchLabels: {kubernetes.io/metadata.name: monitoring}
  # Set this if the server's own pods are in Istio's ambient mode.
  ambient: false
  # Egress rules. With none, egress is open. List DNS, the PDP, the issuers, Valkey and istiod.
  egress: []

# These need the Prometheus Operator.
serviceMonitor:
  enabled: false
  interval: 30s
  alerts: true  # also a PrometheusRule with files/alerts.yaml
  labels: {}    # those by which your Prometheus selects both

service:
  annotations: {}  # networking.istio.io/exportTo is "*" unless set here
istio:
  destinationRule: auto  # lets pods with a sidecar reach the admin port. auto: if the cluster has Istio; or true, false

fullnameOverride: ""
serviceAccount:
  create: true
  name: ""  # default: the name of the other objects
  annotations: {}
podLabels: {}
podAnnotations: {}
priorityClassName: ""
nodeSelector: {}
tolerations: []
affinity: {}
# One without a labelSelector gets that of these pods.
topologySpreadConstraints:
  - {topologyKey: topology.kubernetes.io/zone, maxSkew: 1, whenUnsatisfiable: ScheduleAnyway}
  - {topologyKey: kubernetes.io/hostname, maxSkew: 1, whenUnsatisfiable: ScheduleAnyway}
podSecurityContext:
  runAsNonRoot: true
  runAsUser: 65532
  runAsGroup: 65532
  fsGroup: 65532
  seccompProfile: {type: RuntimeDefault}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}

# For other variables, such as OTEL_*, and for secrets that a rules file names.
extraEnv: []
extraVolumes: []
extraVolumeMounts: []
