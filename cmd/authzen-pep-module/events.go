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
	p := running()
	config, ok := p.configure(string(bytesOf(text)), bool(C.is_validation_mode()))
	if !ok {
		return 0
	}
	return C.uintptr_t(p.configs.add(config))
}

//export authzenForget
func authzenForget(config C.uintptr_t) { running().configs.remove(uintptr(config)) }

//export authzenStop
func authzenStop() { running().stop() }

//export authzenBegin
func authzenBegin(s *C.state, route C.uintptr_t, last bool) bool {
	p := running()
	p.signals.Do(p.takeSignals)
	return p.module.Begin(newHost(s), p.configs.find(uintptr(s.config)), p.configs.find(uintptr(route)), last)
}

//export authzenBody
func authzenBody(stream C.uintptr_t, side C.int, last bool) bool {
	return streamOf(stream).Body(module.Side(side), last)
}

//export authzenTrailers
func authzenTrailers(stream C.uintptr_t, side C.int) bool {
	return streamOf(stream).Trailers(module.Side(side))
}

//export authzenResponseHeaders
func authzenResponseHeaders(stream C.uintptr_t, last bool) bool {
	return streamOf(stream).ResponseHeaders(last)
}

//export authzenScheduled
func authzenScheduled(stream C.uintptr_t) { streamOf(stream).Scheduled() }

//export authzenDestroy
func authzenDestroy(stream C.uintptr_t) {
	streamOf(stream).Destroy()
	cgo.Handle(stream).Delete()
}

func streamOf(handle C.uintptr_t) *module.Stream {
	stream, _ := cgo.Handle(handle).Value().(*module.Stream)
	return stream
}
