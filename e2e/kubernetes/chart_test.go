//go:build extended

package kubernetes

import (
	"reflect"
	"regexp"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
)

const (
	chart       = "deploy/helm/authzen-pep"
	everyOption = "e2e/kubernetes/testdata/every-option.yaml"
)

// client runs Helm and kubectl in the repository's root, apart from the user's own clusters and settings.
type client struct{ home string }

func (c client) try(t *testing.T, stdin string, args ...string) rig.Result {
	t.Helper()
	return rig.KubeClient{Home: c.home}.Try(t, stdin, args...)
}

func (c client) run(t *testing.T, args ...string) string {
	t.Helper()
	return c.try(t, "", args...).OK(t)
}

func render(t *testing.T, flags ...string) map[string]object {
	t.Helper()
	return byKind(t, client{t.TempDir()}.run(t, append([]string{"helm", "template", "authzen-pep", chart, "-n", "authzen-pep"}, flags...)...))
}

func TestTheChartPassesLint(t *testing.T) {
	t.Parallel()
	client{t.TempDir()}.run(t, "helm", "lint", "--strict", chart, "-f", everyOption, "--set", "serviceMonitor.enabled=true")
}

func TestBadValuesAreNamed(t *testing.T) {
	t.Parallel()
	// The schema's errors give a value as /pdp/url, and an unknown one as 'url' after its parent.
	dotted := strings.NewReplacer("/", ".", "': additional properties '", ".")
	for set, want := range map[string]string{
		"pdp.url=":                                      "pdp.url is required",
		"pdp.url=pdp.example.com":                       "pdp.url must be an http or https URL",
		"pdp.url=https://me:secret@pdp":                 "pdp.url must be",
		"pdp.url=http://pdp.auth":                       "pdp.allowHTTP=true",
		"pdp.url=http://localhost.example.com":          "pdp.allowHTTP=true",
		"pdp.uri=https://pdp":                           "pdp.uri",
		"replicas=2":                                    ".replicas",
		"replicaCount=-1":                               "replicaCount",
		"pdp.timeout=5":                                 "pdp.timeout",
		"pdp.timeout=0s":                                "pdp.timeout cannot be 0",
		"pdp.dialect=2.0":                               "pdp.dialect",
		"pdp.token=hunter2":                             "pdp.token",
		"pdp.oauth.tokenURL=https://idp":                "pdp.oauth.tokenURL needs pdp.oauth.clientID",
		"mode=audit":                                    ".mode",
		"maxBody=1Mi":                                   "maxBody",
		"maxBody=2GiB":                                  "maxBody must be from",
		"cache.ttl=30":                                  "cache.ttl",
		"tls.clientCA.secret=ca":                        "tls.clientCA.secret needs tls.secret",
		"valkey.url.secret=Not_A_Name":                  "valkey.url.secret",
		"rules.text=rules.yaml":                         "rules.text is not the text of a rules file",
		"rules.text=version: 1,rules.main=a.yaml":       "rules.main",
		"rules.text=version:,rules.existingConfigMap=a": "rules.existingConfigMap",
		"rules.files.notes=text":                        "rules.files has no rules file",
		"autoscaling.minReplicas=20":                    "autoscaling.minReplicas",
		"resources.limits.memory=1GB":                   "resources.limits.memory",
		"networkPolicy.checksFrom=null":                 "checksFrom",
		"extraEnv[0].name=PEP_MODE":                     "extraEnv sets PEP_MODE",
		`podLabels.app\.kubernetes\.io/name=x`:          "podLabels sets",
	} {
		result := client{t.TempDir()}.try(t, "", "helm", "template", chart, "--set", "pdp.url=https://pdp", "--set", set)
		if result.Exit == 0 || !strings.Contains(dotted.Replace(result.Stderr), want) || strings.Contains(result.Stderr, "me:secret") {
			t.Errorf("--set %s: exit code %d, %s", set, result.Exit, result.Stderr)
		}
	}
}

func TestTheChartAgreesWithTheSamples(t *testing.T) {
	t.Parallel()
	objects := render(t, "--set", "pdp.url=https://pdp")
	provider := at(byKind(t, read(t, "deploy/istio/mesh.yaml"))[""], "meshConfig", "extensionProviders", 0, "envoyExtAuthzGrpc")
	name, port := at(objects["Service"], "metadata"), at(objects["Service"], "spec", "ports", 0)
	if host := at(name, "name").(string) + "." + at(name, "namespace").(string) + ".svc.cluster.local"; host != at(provider, "service") ||
		at(port, "port") != at(provider, "port") || at(port, "appProtocol") != "grpc" {
		t.Errorf("the Service is %v, and the provider %v", objects["Service"], provider)
	}
	image := at(objects["Deployment"], "spec", "template", "spec", "containers", 0, "image").(string)
	if !strings.Contains(read(t, "deploy/istio/same-pod-deployment.yaml"), "image: "+image+"\n") {
		t.Errorf("same-pod-deployment.yaml does not use %s", image)
	}
}

func TestTheMonitorFindsTheServiceAndTheAlertsFindItsJob(t *testing.T) {
	t.Parallel()
	objects := render(t, "--set", "pdp.url=https://pdp,serviceMonitor.enabled=true,serviceMonitor.labels.release=prometheus")
	monitor := at(objects["ServiceMonitor"], "spec")
	for label, value := range at(monitor, "selector", "matchLabels").(object) {
		if at(objects["Service"], "metadata", "labels", label) != value {
			t.Errorf("the Service lacks the label %s", label)
		}
	}
	if at(monitor, "endpoints", 0, "port") != at(objects["Service"], "spec", "ports", 1, "name") {
		t.Errorf("the monitor scrapes %v", at(monitor, "endpoints"))
	}
	alerts := read(t, "deploy/monitoring/alerts.yaml")
	job, wanted := at(monitor, "endpoints", 0, "relabelings", 0, "replacement").(string), regexp.MustCompile(`job=~"(.*?)"`).FindStringSubmatch(alerts)[1]
	if !regexp.MustCompile("^" + wanted + "$").MatchString(job) {
		t.Errorf("the job %s does not match %s", job, wanted)
	}
	if rule := objects["PrometheusRule"]; !reflect.DeepEqual(rule["spec"], byKind(t, alerts)[""]) || at(rule, "metadata", "labels", "release") != "prometheus" {
		t.Errorf("the PrometheusRule is %v", rule)
	}
}

func TestCheckAppliesATenantsLimits(t *testing.T) {
	t.Parallel()
	dir, blocks := t.TempDir(), regexp.MustCompile("(?s)```yaml\n(.*?)```").FindAllStringSubmatch(read(t, "docs/guides/tenants.md"), -1)
	values := rig.WriteFile(t, dir, "values.yaml", blocks[0][1])
	rendered := client{dir}.run(t, "helm", "template", chart, "--set", "pdp.url=https://pdp", "-f", values, "--show-only", "templates/accessrules.yaml")
	limits := rig.WriteFile(t, dir, "tenants.yaml", at(byKind(t, rendered)["ConfigMap"], "data", "tenants.yaml").(string))
	for _, c := range []struct {
		old, new, want string
		exit           int
	}{
		{"", "", "OK: 1 rule in 1 file", 0},
		{"namespace: shop", "namespace: blog", "orders.yaml:6:10: error: the platform does not let the namespace blog claim", 1},
		{"audiences:", "jwks_file: /etc/keys, audiences:", "cannot name a file", 1},
		{"audiences:", "jwks_file: idp/keys, audiences:", "warning: this Secret is not checked", 0},
	} {
		file := rig.WriteFile(t, dir, "orders.yaml", strings.Replace(blocks[1][1], c.old, c.new, 1))
		result := rig.Command{Args: []string{"check", "--rules", file}, Env: rig.Env{"PEP_TENANTS": limits}}.Run(t)
		if result.Exit != c.exit || !strings.Contains(result.Stdout, c.want) {
			t.Errorf("with %q: %+v", c.new, result)
		}
	}
}
