apiVersion: v1
kind: Service
{{ include "authzen-pep.metadata" . }}
    istio.io/use-waypoint: none
spec:
  selector: {{- include "authzen-pep.selector" . | nindent 4 }}
  ports:
    - {name: grpc, port: 9191, targetPort: grpc, appProtocol: grpc}
    - {name: http-admin, port: 9192, targetPort: http-admin, appProtocol: http}
