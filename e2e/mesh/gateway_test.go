//go:build mesh

package mesh

import (
	"encoding/base64"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/go-json-experiment/json"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/pep"
)

const gatewayNamespace = "envoy-gateway-system"

func (w *world) testEnvoyGateway(t *testing.T) {
	w.dropsUnderscores = true
	const parent, target = "{name: public, namespace: edge}", "envoy-gateway -n edge --gateway public "
	w.startGatewayController(t)
	module := " --filter module --timeout 10s --module " + rig.Module(t)
	envoyProxy, modulePolicies, _ := strings.Cut(w.print(t, target+module), "\n---\n")
	w.Apply(t, envoyProxy)
	w.Apply(t, `
apiVersion: gateway.networking.k8s.io/v1
kind: GatewayClass
metadata: {name: eg}
spec: {controllerName: gateway.envoyproxy.io/gatewayclass-controller}
---
apiVersion: gateway.networking.k8s.io/v1
kind: Gateway
metadata: {name: public, namespace: edge}
spec:
  gatewayClassName: eg
  listeners: [{name: http, protocol: HTTP, port: 8900, allowedRoutes: {namespaces: {from: All}}}]
  infrastructure: {parametersRef: {group: gateway.envoyproxy.io, kind: EnvoyProxy, name: authzen-pep-public}}
---`+route("shop", parent, ""))
	w.startGatewayProxy(t)
	dial := plain("127.0.0.1:8900")
	unsent := probe{name: "a body that is not sent", path: "/orders", token: w.stack.Token(t, "alice"), body: tea, status: 500, code: pep.Misconfigured}

	t.Run("one app/ext_authz", func(t *testing.T) {
		w.under(t, dial, w.print(t, target+"--name shop"))
		w.expect(t, dial, append(w.headerProbes(t), otherHost(pep.NoRule), unsent)...)
		w.expectClosedWithoutServer(t, dial)
	})
	t.Run("one app/ext_proc", func(t *testing.T) {
		w.under(t, dial, w.print(t, target+"--name shop --filter ext_proc"))
		w.expect(t, dial, w.allProbes(t, otherHost(""))...)
		w.expectClosedWithoutServer(t, dial)
	})
	t.Run("shared/ext_authz", func(t *testing.T) {
		w.under(t, dial, w.print(t, target), route("blog", parent, blogHost))
		w.expect(t, dial, append(w.headerProbes(t), sharedGatewayProbes(pep.AmbiguousRequest)...)...)
		w.with(t, w.print(t, "envoy-gateway -n shop --route shop --name shop"))
		w.expect(t, dial, slices.Concat(w.headerProbes(t), w.bodyProbes(t), sharedGatewayProbes(pep.NoRule))...)
	})
	t.Run("shared/ext_proc", func(t *testing.T) {
		w.under(t, dial, w.print(t, target+"--filter ext_proc"), route("blog", parent, blogHost))
		w.expect(t, dial, sharedGatewayProbes(pep.AmbiguousRequest)...)
		w.Run(t, "kubectl", "annotate", "httproute", "shop", "-n", "shop", "gateway.envoyproxy.io/authzen-app=shop")
		defer w.Run(t, "kubectl", "annotate", "httproute", "shop", "-n", "shop", "gateway.envoyproxy.io/authzen-app-")
		w.expect(t, dial, w.allProbes(t, sharedGatewayProbes(pep.NoRule)...)...)
	})
	t.Run("shared/module", func(t *testing.T) {
		w.under(t, dial, modulePolicies, route("blog", parent, blogHost))
		w.expect(t, dial, w.allProbes(t, sharedGatewayProbes(pep.AmbiguousRequest)...)...)
		w.with(t, w.print(t, "envoy-gateway -n shop --route shop --name shop"+module))
		w.expect(t, dial, w.allProbes(t, sharedGatewayProbes(pep.NoRule)...)...)
	})
	t.Run("a route's own EnvoyExtensionPolicy/module", func(t *testing.T) {
		w.under(t, dial, modulePolicies, ownPolicy("EnvoyExtensionPolicy", ""))
		w.expect(t, dial, probe{name: "an unchecked request", path: "/healthz", status: 403})
	})
	t.Run("a route's own allow-list holds for bodies", func(t *testing.T) {
		allowList := ownPolicy("SecurityPolicy", "mergeType: StrategicMerge, "+
			"authorization: {defaultAction: Deny, rules: [{action: Allow, principal: {clientCIDRs: [192.0.2.0/24]}}]}")
		w.under(t, dial, w.print(t, target+"--name shop --filter ext_proc"), allowList)
		outsider := unsent
		outsider.status, outsider.code = 403, ""
		w.expect(t, dial, outsider, w.bodyProbes(t)[1])
	})
	t.Run("a route's own EnvoyExtensionPolicy", func(t *testing.T) {
		w.under(t, dial, w.print(t, target+"--filter ext_proc"), ownPolicy("EnvoyExtensionPolicy", ""))
		w.expect(t, dial, probe{name: "an unchecked request", path: "/healthz", status: 403})
		w.with(t, ownPolicy("EnvoyExtensionPolicy", "mergeType: StrategicMerge"))
		w.expect(t, dial, w.headerProbes(t)...)
	})
}

func ownPolicy(kind, spec string) string {
	return "{apiVersion: gateway.envoyproxy.io/v1alpha1, kind: " + kind + ", metadata: {name: team, namespace: shop},\n" +
		"spec: {targetRefs: [{group: gateway.networking.k8s.io, kind: HTTPRoute, name: shop}], " + spec + "}}"
}

// startGatewayController runs it in a root of its own, since it reads /certs.
func (w *world) startGatewayController(t *testing.T) {
	if output, err := w.controlPlane("envoy-gateway", "certgen", "--disable-topology-injector").CombinedOutput(); err != nil {
		t.Fatalf("certgen: %v\n%s", err, output)
	}
	root := t.TempDir()
	w.writeSecret(t, "envoy-gateway", filepath.Join(root, "certs"))
	rig.Must(t, os.Chmod(rig.WriteFile(t, root, "envoy-gateway", rig.ReadFile(t, w.planes, "envoy-gateway")), 0o700))
	rig.Must(t, os.Mkdir(filepath.Join(root, "tmp"), 0o700))
	rig.WriteFile(t, root, "kubeconfig", rig.ReadFile(t, w.Home, "kubeconfig"))
	rig.WriteFile(t, root, "config.yaml", `
apiVersion: gateway.envoyproxy.io/v1alpha1
kind: EnvoyGateway
gateway: {controllerName: gateway.envoyproxy.io/gatewayclass-controller}
provider: {type: Kubernetes, kubernetes: {leaderElection: {disable: true}, proxyTopologyInjector: {disabled: true}}}
`)
	cmd := w.controlPlane("envoy-gateway", "server", "-c", "/config.yaml")
	cmd.Path, cmd.Dir, cmd.SysProcAttr = "/envoy-gateway", "/", &syscall.SysProcAttr{Chroot: root}
	cmd.Env = append(cmd.Env, "KUBECONFIG=/kubeconfig")
	rig.Spawn(t, cmd)
}

// startGatewayProxy runs Envoy with the bootstrap of the Deployment that the controller makes.
func (w *world) startGatewayProxy(t *testing.T) {
	get := func(kind, path string, into any) bool {
		text := w.Run(t, "kubectl", "get", kind, "-n", gatewayNamespace, "-l", "gateway.envoyproxy.io/owning-gateway-name=public", "-o", "jsonpath={.items[*]"+path+"}")
		return json.Unmarshal([]byte(text), into) == nil
	}
	var args []string
	var files map[string]string
	rig.Eventually(t, "the proxy's Deployment", func() bool {
		return get("deployment", ".spec.template.spec.containers[0].args", &args) && get("configmap", ".data", &files)
	})
	dir := t.TempDir()
	w.writeSecret(t, "envoy", dir)
	local := strings.NewReplacer("/certs/", dir+"/", "/sds/", dir+"/", "$(ENVOY_SERVICE_ZONE)", "zone",
		"port_value: 1900", "port_value: 1910") // The controller has the same admin and metrics ports.
	for name, text := range files {
		rig.WriteFile(t, dir, name, local.Replace(text))
	}
	bootstrap := local.Replace(args[slices.Index(args, "--config-yaml")+1])
	settings := rig.Env{"PEP_RULES": w.stack.Dir, "PEP_PDP_URL": w.stack.PDP.URL, "PEP_PDP_TIMEOUT": "9s", "PEP_ADMIN_ADDR": "off"}
	for name, value := range settings { // These are for the module.
		t.Setenv(name, value)
	}
	startEnvoy(t, regexp.MustCompile(`address: envoy-gateway\S*`).ReplaceAllString(bootstrap, "address: 127.0.0.1"),
		"--service-cluster", "edge/public", "--service-node", "proxy")
}

func (w *world) writeSecret(t *testing.T, name, dir string) {
	var data map[string]string
	rig.Must(t, json.Unmarshal([]byte(w.Run(t, "kubectl", "get", "secret", name, "-n", gatewayNamespace, "-o", "jsonpath={.data}")), &data))
	for key, encoded := range data {
		content, err := base64.StdEncoding.DecodeString(encoded)
		rig.Must(t, err)
		rig.WriteFile(t, dir, key, string(content))
	}
}
