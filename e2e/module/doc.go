// Package module tests what only the Envoy module can get wrong. The tests of
// ext_proc run over it too, with TEST_FILTER=module.
package module
