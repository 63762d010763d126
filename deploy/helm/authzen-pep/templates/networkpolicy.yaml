{{- if .Values.networkPolicy.enabled -}}
{{- $policy := .Values.networkPolicy -}}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
{{ include "authzen-pep.metadata" . }}
spec:
  podSelector:
    matchLabels: {{- include "authzen-pep.selector" . | nindent 6 }}
  policyTypes: [Ingress{{ if $policy.egress }}, Egress{{ end }}]
  ingress:
    {{- /* A rule with an empty `from` admits everybody: the schema wants a peer here, and the next rule is left out. */}}
    - from: {{- toYaml $policy.checksFrom | nindent 8 }}
      ports:
        - port: 9191
        {{- if $policy.ambient }}
        - port: 15008  # Istio's tunnel
        {{- end }}
    {{- with $policy.adminFrom }}
    - from: {{- toYaml . | nindent 8 }}
      ports:
        - port: 9192
        - port: 15020  # the metrics of Istio's sidecar
        - port: 15090
        {{- if $policy.ambient }}
        - port: 15008
        {{- end }}
    {{- end }}
    {{- if $policy.ambient }}
    # Istio gives the kubelet's probes these addresses.
    - from:
        - ipBlock: {cidr: 169.254.7.127/32}
        - ipBlock: {cidr: "fd16:9254:7127:1337:ffff:ffff:ffff:ffff/128"}
      ports:
        - port: 9192
    {{- end }}
  {{- with $policy.egress }}
  egress: {{- toYaml . | nindent 4 }}
  {{- end }}
{{- end }}
