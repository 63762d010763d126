package proxyconfig

import (
	"path"
	"time"

	"github.com/go-json-experiment/json"
)

// checkModule checks --module. Envoy may run in another folder, or on another machine.
func (p *problems) checkModule(plan Plan, file string) {
	switch {
	case !plan.Module() && file != "":
		p.add("--module needs --filter module")
	case plan.Module() && file == "":
		p.add("--filter module needs --module, the path at which Envoy finds the libauthzen_pep.so of 'make module'")
	case plan.Module() && !path.IsAbs(file):
		p.add("--module is %q, and must be an absolute path in Envoy's container", file)
	}
}

// moduleConfig returns the JSON of the module's filter_config. Zero values are left out.
func moduleConfig(timeout time.Duration, extensions map[string]string) (string, error) {
	config := map[string]any{}
	if timeout > 0 {
		config["timeout"] = seconds(timeout)
	}
	if len(extensions) > 0 {
		config["extensions"] = extensions
	}
	text, err := json.Marshal(config, json.Deterministic(true))
	return string(text), err
}
