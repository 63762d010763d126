// Package bench measures the built authzen-pep against an empty ext_authz
// server, side by side on loopback. It needs Linux.
//
// `make bench` runs it at full size and prints the tables of
// docs/reference/performance.md. `make test-all` runs it tiny, so that it keeps working.
// It fails if a check is not answered as its scenario says, and never on a time.
package bench
