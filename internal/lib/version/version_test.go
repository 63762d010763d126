package version

import (
	"runtime/debug"
	"testing"
)

func TestDescribe(t *testing.T) {
	checkout := describe(&debug.BuildInfo{
		Main:     debug.Module{Version: "v1.2.0"},
		Settings: []debug.BuildSetting{{Key: "vcs.revision", Value: "abc"}, {Key: "vcs.modified", Value: "true"}},
	})
	if checkout.Version != "v1.2.0" || checkout.Commit != "abc-dirty" {
		t.Errorf("in a checkout: %+v", checkout)
	}
	if bare := describe(&debug.BuildInfo{Main: debug.Module{Version: "(devel)"}}); bare.Version != "dev" || bare.Commit != "unknown" {
		t.Errorf("outside one: %+v", bare)
	}
}
