package kubernetes

import (
	"io/fs"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
)

func proxyConfig(t *testing.T, rules, args string) rig.Result {
	t.Helper()
	return rig.Command{Args: strings.Fields("proxy-config " + args), Env: rig.Env{"PEP_RULES": rules}, Dir: rig.Root("deploy")}.Run(t)
}

func TestTheSamplesAreWhatTheManualsCommandsPrint(t *testing.T) {
	t.Parallel()
	known := []string{"istio/rules.yaml", "istio/same-pod-deployment.yaml", "envoy-gateway/routes.yaml"}
	var rules string
	for _, words := range documented(t, "deploy/README.md", "export") {
		if words[0] == "export" {
			rules = strings.TrimPrefix(words[1], "PEP_RULES=")
			continue
		}
		args, file, _ := strings.Cut(strings.Join(words[2:], " "), " > ")
		if proxyConfig(t, rules, args).OK(t) != read(t, "deploy/"+file) {
			t.Errorf("in deploy, run: PEP_RULES=%s %s", rules, strings.Join(words, " "))
		}
		known = append(known, file)
	}
	for _, pattern := range []string{"istio/*", "envoy-gateway/*"} {
		files, err := fs.Glob(os.DirFS(rig.Root("deploy")), pattern)
		rig.Must(t, err)
		for _, file := range files {
			if !slices.Contains(known, file) {
				t.Errorf("no command of the manual prints deploy/%s", file)
			}
		}
	}
}

func TestTheGuidesCommandsPrintPolicies(t *testing.T) {
	t.Parallel()
	for _, words := range documented(t, "docs/guides/kubernetes.md", "authzen-pep") {
		if printed := proxyConfig(t, "istio/rules.yaml", strings.Join(words[2:], " ")).OK(t); !strings.Contains(printed, "Policy\n") {
			t.Errorf("%s printed no policy:\n%s", words, printed)
		}
	}
}

// A route that only some requests take would lack the filters and policies of the team's own.
func TestOnlyARoutesOwnPolicySendsBodies(t *testing.T) {
	t.Parallel()
	gateway := proxyConfig(t, "envoy/rules.yaml", "envoy-gateway")
	if strings.Contains(gateway.OK(t), "bodyToExtAuth") || !strings.Contains(gateway.Stderr, "use --filter ext_proc") {
		t.Errorf("the Gateway gets %+v", gateway)
	}
	policy := at(byKind(t, read(t, "deploy/envoy-gateway/route-policy.yaml"))["SecurityPolicy"], "spec")
	if at(policy, "targetRefs", 0, "name") != at(byKind(t, read(t, "deploy/envoy-gateway/routes.yaml"))["HTTPRoute"], "metadata", "name") ||
		at(policy, "extAuth", "bodyToExtAuth") == nil {
		t.Errorf("the route's policy is %v", policy)
	}
}

func TestTheChartHasTheCurrentAlerts(t *testing.T) {
	t.Parallel()
	if read(t, "deploy/helm/authzen-pep/files/alerts.yaml") != read(t, "deploy/monitoring/alerts.yaml") {
		t.Error("run: cp deploy/monitoring/alerts.yaml deploy/helm/authzen-pep/files")
	}
}

// Applying a policy with another's name would leave that one's target unprotected.
func TestEachTargetsPolicyHasANameOfItsOwn(t *testing.T) {
	t.Parallel()
	name := func(target string) any {
		return at(byKind(t, proxyConfig(t, "istio/rules.yaml", "istio "+target).OK(t))["AuthorizationPolicy"], "metadata", "name")
	}
	targets := map[any]string{}
	for _, target := range []string{"-l app=a-b", "-l app=a.b", "-l app=A-B", "-l tier=a-b", "-l app=a,tier=b", "--gateway a-b", "--service a-b"} {
		got := name(target)
		if other, taken := targets[got]; taken {
			t.Errorf("%s and %s are both %s", target, other, got)
		}
		targets[got] = target
	}
	if got := name("-l tier=b,app=a"); targets[got] != "-l app=a,tier=b" {
		t.Errorf("the order of labels changes the name to %s", got)
	}
}

func TestTheFlagsAndSettingsReachTheOutput(t *testing.T) {
	t.Parallel()
	run := func(args string) string {
		env := rig.Env{"PEP_RULES": rig.Root("deploy/envoy/rules.yaml"), "PEP_PDP_TIMEOUT": "2500ms", "PEP_MAX_BODY": "4KiB"}
		return rig.Command{Args: strings.Fields("proxy-config " + args), Env: env}.Run(t).OK(t)
	}
	for args, wanted := range map[string][]string{
		"istio --pep pep.auth:7000":                               {`service: "pep.auth.svc.cluster.local"`, "port: 7000", "timeout: 3.5s", "|7000||pep.auth.svc.cluster.local", "bytes: 4096"},
		"istio --pep pep.auth.svc.corp.example:9191 --timeout 9s": {`service: "pep.auth.svc.corp.example"`, "timeout: 9s"},
		"envoy-gateway --pep pep.auth:7000 --gateway edge/public -n shop": {
			`{name: "pep", namespace: "auth", port: 7000}`, "timeout: 3s500ms", `"pep-from-edge"`,
		},
		"envoy-gateway --pep pep.auth:7000 --route orders -n shop": {"maxRequestBytes: 4096", `"pep-from-shop"`},
	} {
		printed := run(args)
		for _, want := range wanted {
			if !strings.Contains(printed, want) {
				t.Errorf("%s: no %s in\n%s", args, want, printed)
			}
		}
	}
	if printed := run("envoy-gateway -n authzen-pep"); strings.Contains(printed, "ReferenceGrant") {
		t.Errorf("one namespace needs no grant:\n%s", printed)
	}
}

func TestBadFlagsAreNamed(t *testing.T) {
	t.Parallel()
	for args, want := range map[string]string{
		"istio --pep 10.0.0.1:9191":          `--pep is "10.0.0.1:9191", and must be a Service`,
		"istio --pep pep:9191":               "--pep",
		"istio --pep pep.example.com:9191":   "--pep",
		"istio -n Shop":                      "--namespace",
		"istio -l app":                       "--selector",
		"istio -l app=a,app=b":               "each key once",
		"istio -l app=a --gateway g":         "--selector cannot go with",
		"istio --selector=":                  "--selector is empty",
		"istio --service=":                   "--service is empty",
		"istio --same-pod --service s":       "--same-pod",
		"istio --service orders":             "needs --gateway",
		"istio --backend orders":             "must be a Service as NAME.NAMESPACE",
		"istio --backend orders.shop":        "--backend needs --name",
		"istio --provider a_b":               "--provider",
		"istio --only all":                   "--only",
		"istio --timeout 0":                  "--timeout",
		"envoy-gateway --gateway a/b/c":      "--gateway",
		"envoy-gateway --pep unix:/run/grpc": "--pep",
		"envoy --listen :8080":               "would call itself",
	} {
		if result := proxyConfig(t, "envoy/rules.yaml", args); result.Exit != 2 || result.Stdout != "" || !strings.Contains(result.Stderr, want) {
			t.Errorf("%s: %+v", args, result)
		}
	}
}
