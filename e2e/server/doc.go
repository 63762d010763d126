// Package server tests `serve` as a process: its front ends behind real proxies,
// its listeners, reloads, overload, start-up and shutdown.
package server
