apiVersion: v2
name: authzen-pep
description: An Envoy external-authorization server that asks an AuthZEN policy decision point
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.30.0-0"
home: https://github.com/authzen-pep/authzen-pep
keywords: [authzen, authorization, envoy, istio]
