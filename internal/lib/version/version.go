// Package version tells which build is running.
package version

import (
	"cmp"
	"runtime"
	"runtime/debug"
)

// A build without a git checkout may set these with -ldflags -X.
var release, commit string

// Info describes a build.
type Info struct {
	Version string `json:"version"`
	// Commit ends in -dirty if the tree had changes. It is "unknown" outside a checkout.
	Commit string `json:"commit"`
	Go     string `json:"go"`
}

// Get describes the running build.
func Get() Info {
	build, ok := debug.ReadBuildInfo()
	if !ok {
		build = new(debug.BuildInfo)
	}
	return describe(build)
}

func describe(build *debug.BuildInfo) Info {
	settings := map[string]string{}
	for _, setting := range build.Settings {
		settings[setting.Key] = setting.Value
	}
	revision, module := settings["vcs.revision"], build.Main.Version
	if settings["vcs.modified"] == "true" {
		revision += "-dirty"
	}
	if module == "(devel)" {
		module = ""
	}
	return Info{Version: cmp.Or(release, module, "dev"), Commit: cmp.Or(commit, revision, "unknown"), Go: runtime.Version()}
}
