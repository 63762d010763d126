{{- if .Values.serviceMonitor.enabled -}}
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
{{ include "authzen-pep.metadata" . }}
    {{- with .Values.serviceMonitor.labels }}{{ toYaml . | nindent 4 }}{{ end }}
spec:
  selector:
    matchLabels: {{- include "authzen-pep.selector" . | nindent 6 }}
  endpoints:
    - port: http-admin
      interval: {{ .Values.serviceMonitor.interval }}
      relabelings:  # the alerts look for "authzen-pep" in the job's name, and sum by job
        - {targetLabel: job, replacement: authzen-pep/{{ .Release.Namespace }}/{{ .Release.Name }}}
{{- if .Values.serviceMonitor.alerts }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
{{ include "authzen-pep.metadata" . }}
    {{- with .Values.serviceMonitor.labels }}{{ toYaml . | nindent 4 }}{{ end }}
spec:
  groups: {{- (.Files.Get "files/alerts.yaml" | fromYaml).groups | toYaml | nindent 4 }}
{{- end }}
{{- end }}
