// Package kubernetes tests the Helm chart, and what `proxy-config` prints for
// Istio and Envoy Gateway. The module in e2e/meshtypes decodes the same objects
// into those projects' own types.
package kubernetes
