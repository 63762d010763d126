// Package identity tests the sources of identity behind a real Envoy.
package identity
