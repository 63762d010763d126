//go:build module

package main

// #include "envoy.h"
import "C"

import (
	"runtime/cgo"

	"github.com/authzen-pep/authzen-pep/internal/frontend/module"
)

// authzenConfigure accepts even a bad configuration, which then refuses every request.
// If Envoy rejected a listener's update, the one before would go on, perhaps without
// this filter. Only envoy --mode validate is told of the fault.
//
//export authzenConfigure
func authzenConfigure(text C.span) C.uintptr_t {
	config, ok := running().configure(string(bytesOf(text)), bool(C.is_validation_mode()))
	if !ok {
		return 0
	}
	return C.uintptr_t(cgo.NewHandle(config))
}

//export authzenForget
func authzenForget(config C.uintptr_t) { cgo.Handle(config).Delete() }

//export authzenStop
func authzenStop() { running().stop() }

//export authzenBegin
func authzenBegin(s *C.state, route C.uintptr_t, last bool) bool {
	p := running()
	p.serving.Do(p.takeSignals)
	return p.module.Begin(newHost(s), valueOf[module.Config](s.config), valueOf[module.Config](route), last)
}

//export authzenBody
func authzenBody(stream C.uintptr_t, side C.int, last bool) bool {
	return valueOf[module.Stream](stream).Body(module.Side(side), last)
}

//export authzenTrailers
func authzenTrailers(stream C.uintptr_t, side C.int) bool {
	return valueOf[module.Stream](stream).Trailers(module.Side(side))
}

//export authzenResponseHeaders
func authzenResponseHeaders(stream C.uintptr_t, last bool) bool {
	return valueOf[module.Stream](stream).ResponseHeaders(last)
}

//export authzenScheduled
func authzenScheduled(stream C.uintptr_t) { valueOf[module.Stream](stream).Scheduled() }

//export authzenDestroy
func authzenDestroy(stream C.uintptr_t) {
	valueOf[module.Stream](stream).Destroy()
	cgo.Handle(stream).Delete()
}

// valueOf returns nil for the zero handle.
func valueOf[T any](handle C.uintptr_t) *T {
	if handle == 0 {
		return nil
	}
	value, _ := cgo.Handle(handle).Value().(*T)
	return value
}
