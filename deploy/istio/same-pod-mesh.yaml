# From `authzen-pep proxy-config istio`. This document is not an object: add its
# provider to those in istiod's Helm values, or under `spec` of an IstioOperator.
meshConfig:
  extensionProviders:
  - name: "authzen-pep-local"
    envoyExtAuthzGrpc:
      service: "authzen-pep-local.invalid"
      port: 9191
      timeout: 2s  # the default is 600s
      failOpen: false
      statusOnError: "503"  # the default is 403
