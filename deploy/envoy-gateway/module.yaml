# From `authzen-pep proxy-config envoy-gateway --filter module`, for an Envoy Gateway that runs Envoy 1.40
# or later. No change of rules outdates it.
# It has no --name, so the Host header chooses the rules. That is UNSAFE if there are several apps,
# unless every HTTPRoute has a policy with its own.
# The Gateway must name this EnvoyProxy in spec.infrastructure.parametersRef. If it has one already, put
# dynamicModules into that. Its pods need the module's file, the rules and the PEP_* variables.
apiVersion: gateway.envoyproxy.io/v1alpha1
kind: EnvoyProxy
metadata:
  name: "authzen-pep-public"
  namespace: "shop"
spec:
  dynamicModules:
  - name: authzen-pep
    source: {type: Local, local: {path: "/modules/libauthzen_pep.so"}}
    doNotClose: true
---
# If the target has an older EnvoyExtensionPolicy, put this dynamicModule into that one instead.
apiVersion: gateway.envoyproxy.io/v1alpha1
kind: EnvoyExtensionPolicy
metadata:
  name: "authzen-pep-public"
  namespace: "shop"
spec:
  targetRefs: [{group: gateway.networking.k8s.io, kind: Gateway, name: "public"}]
  dynamicModule:
  - name: authzen-pep
    filterName: authzen_pep
    config: {"timeout":"2s"}
---
# An EnvoyExtensionPolicy on a route takes the place of the one above, unless it sets mergeType.
# This denies whatever has no verdict. It is lost on a route whose own SecurityPolicy has
# authorization or lacks mergeType, and if the Gateway has an older one: put this condition into those.
apiVersion: gateway.envoyproxy.io/v1alpha1
kind: SecurityPolicy
metadata:
  name: "authzen-pep-public"
  namespace: "shop"
spec:
  targetRefs: [{group: gateway.networking.k8s.io, kind: Gateway, name: "public"}]
  authorization:
    defaultAction: Deny
    rules:
    - action: Allow
      cel: "metadata.filter_metadata['envoy.filters.authzen_pep']['code'] != ''"
