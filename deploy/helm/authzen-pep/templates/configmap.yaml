{{- if not .Values.rules.existingConfigMap -}}
apiVersion: v1
kind: ConfigMap
{{ include "authzen-pep.metadata" . }}
data: {{- include "authzen-pep.rules" . | fromJson | toYaml | nindent 2 }}
{{ end }}
