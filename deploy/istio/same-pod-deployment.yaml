# An app with authzen-pep as a native sidecar, which is ready before the app starts.
# It goes with same-pod-mesh.yaml and same-pod.yaml, and needs its rules:
#   kubectl create configmap orders-rules -n shop --from-file rules.yaml
apiVersion: apps/v1
kind: Deployment
metadata:
  name: orders
  namespace: shop
spec:
  selector:
    matchLabels: {app: orders}
  template:
    metadata:
      labels: {app: orders, sidecar.istio.io/inject: "true"}
      annotations:
        sidecar.istio.io/nativeSidecar: "true"  # so that the proxy is up before authzen-pep calls the PDP
    spec:
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      initContainers:
        - name: authzen-pep
          restartPolicy: Always
          image: ghcr.io/authzen-pep/authzen-pep:0.1.0
          args: [serve]
          env:
            - {name: PEP_PDP_URL, value: "https://pdp.example.com"}
            - {name: PEP_RULES, value: /etc/authzen-pep}
            - {name: PEP_GRPC_ADDR, value: "127.0.0.1:9191"}  # for this pod's proxy alone
            - {name: PEP_ADMIN_ADDR, value: ":9192"}
            - {name: PEP_SHUTDOWN_DELAY, value: 0s}  # a native sidecar is stopped after the app
          ports:
            - {name: pep-admin, containerPort: 9192}
          startupProbe:
            httpGet: {path: /readyz, port: 9192}
            periodSeconds: 1
            failureThreshold: 60
          readinessProbe:
            httpGet: {path: /readyz, port: 9192}
            timeoutSeconds: 3
          livenessProbe:
            httpGet: {path: /healthz, port: 9192}
            timeoutSeconds: 5
            failureThreshold: 6
          resources:
            requests: {cpu: 50m, memory: 64Mi}
            limits: {memory: 256Mi}
          securityContext:
            runAsUser: 65532
            runAsGroup: 65532
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: rules, mountPath: /etc/authzen-pep, readOnly: true}
      containers:
        - name: orders
          image: registry.example.com/orders:1.0
          ports:
            - {name: http, containerPort: 8080}
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
      volumes:
        - name: rules
          configMap: {name: orders-rules}
