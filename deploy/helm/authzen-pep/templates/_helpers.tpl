{{- define "authzen-pep.name" -}}
{{- $name := .Release.Name -}}
{{- if not (contains .Chart.Name $name) }}{{ $name = printf "%s-%s" $name .Chart.Name }}{{ end -}}
{{- .Values.fullnameOverride | default $name | trunc 63 | trimSuffix "-" -}}
{{- end }}

{{- define "authzen-pep.selector" -}}
app.kubernetes.io/name: {{ .Chart.Name }}
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "authzen-pep.labels" -}}
{{ include "authzen-pep.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | replace "+" "_" | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
helm.sh/chart: {{ printf "%s-%s" .Chart.Name .Chart.Version | replace "+" "_" | quote }}
{{- end }}

{{/* Ends with the labels, so that more may follow. */}}
{{- define "authzen-pep.metadata" -}}
metadata:
  name: {{ include "authzen-pep.name" . | quote }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "authzen-pep.labels" . | nindent 4 }}
{{- end }}

{{- define "authzen-pep.serviceAccount" -}}
{{ .Values.serviceAccount.name | default (ternary (include "authzen-pep.name" .) "default" .Values.serviceAccount.create) }}
{{- end }}
