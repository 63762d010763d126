//go:build extended

package kubernetes

import (
	"context"
	"net"
	"os/exec"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
)

// startCluster starts etcd and kube-apiserver, which validate and store objects. No pod runs.
// Every namespace enforces the restricted Pod Security level.
func startCluster(t *testing.T) client {
	t.Helper()
	flags := []string{"--service-cluster-ip-range", "127.1.0.0/24", "--admission-control-config-file", rig.Root("e2e/kubernetes/testdata/restricted.yaml")}
	return client{rig.StartCluster(t, flags...).Home}
}

// patient leaves a busy machine time to start a pod.
func patient(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), 3*rig.Patience)
	t.Cleanup(cancel)
	return ctx
}

func listens(addr string) bool {
	conn, err := net.Dial("tcp", addr)
	return err == nil && conn.Close() == nil
}

func (c client) get(t *testing.T, namespace, name string) object {
	t.Helper()
	var got object
	rig.Must(t, json.Unmarshal([]byte(c.run(t, "kubectl", "get", "-n", namespace, name, "-o", "json")), &got))
	return got
}

// admit asks whether the objects would be stored. An unknown field is an error, and so is any warning.
func (c client) admit(t *testing.T, text string) rig.Result {
	t.Helper()
	return c.try(t, text, "kubectl", "apply", "--server-side", "--force-conflicts", "--dry-run=server", "--validate=strict", "--warnings-as-errors", "-f", "-")
}

func (c client) refuses(t *testing.T, text, reason string) {
	t.Helper()
	if result := c.admit(t, text); result.Exit == 0 || !strings.Contains(result.Stderr, reason) {
		t.Errorf("want a refusal for %s, got %+v", reason, result)
	}
}

// podOf returns the Pod that a Deployment's controller would make.
func podOf(t *testing.T, deployment object) string {
	t.Helper()
	pod, err := json.Marshal(object{
		"apiVersion": "v1", "kind": "Pod", "spec": at(deployment, "spec", "template", "spec"),
		"metadata": object{"name": "pod", "namespace": at(deployment, "metadata", "namespace")},
	})
	rig.Must(t, err)
	return string(pod)
}

func TestOnARealAPIServer(t *testing.T) {
	t.Parallel()
	c := startCluster(t)
	t.Run("the chart", func(t *testing.T) { installAndUpgrade(t, c) })
	t.Run("the samples", func(t *testing.T) { applySamples(t, c) })
}

func installAndUpgrade(t *testing.T, c client) {
	const release = "authzen-pep"
	deployment := func() object { return c.get(t, release, "deployment/"+release) }
	kinds := func() string {
		return strings.Join(strings.Fields(c.run(t, "kubectl", "get", "-n", release, "-l", "app.kubernetes.io/instance="+release,
			"deploy,svc,pdb,netpol,cm,sa,hpa", "-o", "jsonpath={.items[*].kind}")), " ")
	}
	validate := func() {
		t.Helper()
		c.admit(t, c.run(t, "helm", "get", "manifest", release, "-n", release)).OK(t)
		c.admit(t, podOf(t, deployment())).OK(t)
	}

	commands := documented(t, "docs/guides/kubernetes.md", "helm")
	notes := c.run(t, commands[0]...)
	validate()
	first := deployment()
	if got := kinds(); got != "Deployment Service PodDisruptionBudget NetworkPolicy ConfigMap ServiceAccount" || at(first, "spec", "replicas") != 3.0 {
		t.Errorf("the release has %s, and %v replicas", got, at(first, "spec", "replicas"))
	}
	c.refuses(t, strings.Replace(podOf(t, first), `"allowPrivilegeEscalation":false`, `"allowPrivilegeEscalation":true`, 1), `PodSecurity "restricted`)
	c.refuses(t, strings.Replace(podOf(t, first), "readOnlyRootFilesystem", "readOnlyRootFileSystem", 1), "readOnlyRootFileSystem")

	c.run(t, commands[1]...)
	if rules := at(c.get(t, release, "configmap/"+release), "data", "rules.yaml"); rules != read(t, "deploy/istio/rules.yaml") {
		t.Errorf("the ConfigMap holds %v", rules)
	}
	if !reflect.DeepEqual(at(deployment(), "spec"), at(first, "spec")) {
		t.Error("new rules changed the Deployment, which restarts its pods")
	}

	for page, mount := range map[string]string{"kubernetes.md": "/etc/login", "issuers.md": "/var/run/secrets/kubernetes.io/serviceaccount"} {
		values := regexp.MustCompile("```yaml\n([^`]*extraVolumes:[^`]*)```").FindStringSubmatch(read(t, "docs/guides/"+page))[1]
		c.try(t, values, "helm", "upgrade", release, chart, "-n", release, "--reuse-values", "-f", "-").OK(t)
		pod := podOf(t, deployment())
		c.admit(t, pod).OK(t)
		if !strings.Contains(pod, mount) {
			t.Errorf("with the values of %s, the pod is %s", page, pod)
		}
	}

	c.run(t, "helm", "upgrade", release, chart, "-n", release, "-f", everyOption)
	validate()
	if got := kinds(); !strings.HasSuffix(got, " HorizontalPodAutoscaler") {
		t.Errorf("the release has %s", got)
	}
	c.run(t, "helm", "rollback", release, "1", "-n", release)
	if !reflect.DeepEqual(at(deployment(), "spec"), at(first, "spec")) {
		t.Errorf("after a rollback, the Deployment is %v", at(deployment(), "spec"))
	}
	c.run(t, "helm", "uninstall", release, "-n", release)
	if got := kinds(); got != "" {
		t.Errorf("%s is left", got)
	}

	advised := regexp.MustCompile(`/authzen-pep proxy-config ([^|\n]*)`).FindAllStringSubmatch(notes, -1)
	if len(advised) != 3 {
		t.Errorf("the notes are\n%s", notes)
	}
	for _, command := range advised {
		proxyConfig(t, "helm/authzen-pep/files/rules.yaml", command[1]).OK(t)
	}
}

// definitions lists the projects' own CRDs, in the modules that e2e/meshtypes pins.
var definitions = map[string][]string{
	"istio.io/api": {"kubernetes/customresourcedefinitions.gen.yaml"},
	"github.com/envoyproxy/gateway": {
		"charts/gateway-helm/charts/crds/crds/generated/gateway.envoyproxy.io_securitypolicies.yaml",
		"charts/gateway-helm/charts/crds/crds/generated/gateway.envoyproxy.io_envoyextensionpolicies.yaml",
	},
	"sigs.k8s.io/gateway-api": {
		"config/crd/standard/gateway.networking.k8s.io_referencegrants.yaml", "config/crd/standard/gateway.networking.k8s.io_httproutes.yaml",
	},
}

func applySamples(t *testing.T, c client) {
	for module, files := range definitions {
		output, err := exec.Command("go", "-C", rig.Root("e2e/meshtypes"), "mod", "download", "-json", module).Output()
		if err != nil {
			t.Fatalf("downloading %s: %v\n%s", module, err, output)
		}
		var downloaded struct{ Dir string }
		rig.Must(t, json.Unmarshal(output, &downloaded))
		for _, file := range files {
			c.run(t, "kubectl", "create", "-f", filepath.Join(downloaded.Dir, file))
		}
	}
	for _, namespace := range []string{"shop", "istio-system", "authzen-pep"} {
		c.try(t, `{"apiVersion": "v1", "kind": "Namespace", "metadata": {"name": "`+namespace+`"}}`, "kubectl", "apply", "-f", "-").OK(t)
	}
	c.run(t, "kubectl", "create", "serviceaccount", "default", "-n", "shop") // a controller's job
	rig.Eventually(t, "the CRDs to be served", func() bool {
		return c.try(t, "", "kubectl", "get", "authorizationpolicies,envoyfilters,serviceentries,securitypolicies,envoyextensionpolicies,referencegrants,httproutes").Exit == 0
	})

	for _, file := range []string{
		"istio/ingress-gateway.yaml", "istio/sidecars.yaml", "istio/waypoint.yaml", "istio/bodies.yaml", "istio/same-pod.yaml",
		"istio/same-pod-deployment.yaml", "envoy-gateway/security-policy.yaml", "envoy-gateway/routes.yaml",
		"istio/named.yaml", "istio/ext-proc.yaml", "istio/ext-proc-waypoint.yaml", "envoy-gateway/route-policy.yaml", "envoy-gateway/ext-proc.yaml",
	} {
		c.admit(t, read(t, "deploy/"+file)).OK(t)
	}
	for _, args := range []string{
		"istio --only policy -n shop --gateway public", "istio --only policy -l example.com/App=A_b.c,empty= -n shop",
		"envoy-gateway -n shop --gateway istio-system/public --timeout 1500ms",
	} {
		c.admit(t, proxyConfig(t, "envoy/rules.yaml", args).OK(t)).OK(t)
	}
	c.admit(t, podOf(t, byKind(t, read(t, "deploy/istio/same-pod-deployment.yaml"))["Deployment"])).OK(t)
	c.refuses(t, strings.Replace(read(t, "deploy/istio/waypoint.yaml"), "targetRefs", "targetRefz", 1), "targetRefz")
	c.refuses(t, strings.Replace(read(t, "deploy/envoy-gateway/security-policy.yaml"), "timeout: 2s", "timeout: 2.5s", 1), "timeout")
}
