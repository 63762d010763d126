// Package meshtypes decodes what deploy/ holds into the Go types of Istio, Envoy
// Gateway and the Prometheus Operator. It is a module of its own so that those
// stay out of the product's go.mod.
package meshtypes
