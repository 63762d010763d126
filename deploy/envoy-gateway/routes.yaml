# Routes for security-policy.yaml. The second has the label, and the matches that the policy's comment lists.
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata:
  name: orders
  namespace: shop
spec:
  parentRefs: [{name: public}]
  rules:
    - backendRefs: [{name: orders, port: 8080}]
---
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata:
  name: orders-bodies
  namespace: shop
  labels: {authzen-pep/bodies: public}
spec:
  parentRefs: [{name: public}]
  rules:
    - backendRefs: [{name: orders, port: 8080}]
      matches:
        - {method: "POST", path: {type: RegularExpression, value: "/orders"}}
