package meshtypes

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	egv1alpha1 "github.com/envoyproxy/gateway/api/v1alpha1"
	monitoringv1 "github.com/prometheus-operator/prometheus-operator/pkg/apis/monitoring/v1"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	mesh "istio.io/api/mesh/v1alpha1"
	networking "istio.io/api/networking/v1alpha3"
	security "istio.io/api/security/v1beta1"
	appsv1 "k8s.io/api/apps/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	gatewayv1 "sigs.k8s.io/gateway-api/apis/v1"
	gatewayv1beta1 "sigs.k8s.io/gateway-api/apis/v1beta1"
	k8sjson "sigs.k8s.io/json"
	"sigs.k8s.io/yaml"
)

// types makes the value for each kind of object. For Istio's, that is the spec alone.
var types = map[string]func() any{
	"security.istio.io/v1 AuthorizationPolicy":            func() any { return new(security.AuthorizationPolicy) },
	"networking.istio.io/v1 ServiceEntry":                 func() any { return new(networking.ServiceEntry) },
	"networking.istio.io/v1alpha3 EnvoyFilter":            func() any { return new(networking.EnvoyFilter) },
	"gateway.envoyproxy.io/v1alpha1 SecurityPolicy":       func() any { return new(egv1alpha1.SecurityPolicy) },
	"gateway.envoyproxy.io/v1alpha1 EnvoyExtensionPolicy": func() any { return new(egv1alpha1.EnvoyExtensionPolicy) },
	"gateway.envoyproxy.io/v1alpha1 EnvoyProxy":           func() any { return new(egv1alpha1.EnvoyProxy) },
	"gateway.networking.k8s.io/v1 HTTPRoute":              func() any { return new(gatewayv1.HTTPRoute) },
	"gateway.networking.k8s.io/v1beta1 ReferenceGrant":    func() any { return new(gatewayv1beta1.ReferenceGrant) },
	"monitoring.coreos.com/v1 ServiceMonitor":             func() any { return new(monitoringv1.ServiceMonitor) },
	"monitoring.coreos.com/v1 PrometheusRule":             func() any { return new(monitoringv1.PrometheusRule) },
	"apps/v1 Deployment":                                  func() any { return new(appsv1.Deployment) },
}

// decode reads YAML documents. A field that is unknown, repeated or in another case is an error.
func decode(text string) ([]any, error) {
	var values []any
	for document := range strings.SplitSeq(strings.TrimPrefix(text, "---\n"), "\n---\n") {
		data, err := yaml.YAMLToJSONStrict([]byte(document))
		if err != nil {
			return nil, err
		}
		value, err := decodeOne(data)
		if err != nil {
			return nil, err
		}
		values = append(values, value)
	}
	return values, nil
}

func decodeOne(data []byte) (any, error) {
	var outer struct {
		metav1.TypeMeta
		Metadata   metav1.ObjectMeta `json:"metadata"`
		Spec       json.RawMessage   `json:"spec"`
		MeshConfig json.RawMessage   `json:"meshConfig"`
	}
	if err := strictly(data, &outer); err != nil {
		return nil, err
	}
	if outer.MeshConfig != nil {
		config := new(mesh.MeshConfig)
		return config, protojson.Unmarshal(outer.MeshConfig, config)
	}
	create := types[outer.APIVersion+" "+outer.Kind]
	if create == nil {
		return nil, fmt.Errorf("no type for %s %s", outer.APIVersion, outer.Kind)
	}
	value := create()
	if spec, ok := value.(proto.Message); ok {
		return spec, protojson.Unmarshal(outer.Spec, spec) // its own UnmarshalJSON allows unknown fields
	}
	return value, strictly(data, value)
}

func strictly(data []byte, value any) error {
	faults, err := k8sjson.UnmarshalStrict(data, value)
	return errors.Join(append(faults, err)...)
}

// samples returns each sample's text by its path in deploy/, and the chart's monitoring objects.
func samples(t *testing.T) map[string]string {
	t.Helper()
	istio, _ := filepath.Glob("../../deploy/istio/*.yaml")
	gateway, _ := filepath.Glob("../../deploy/envoy-gateway/*.yaml")
	all := map[string]string{"monitoring": output(t, strings.TrimSpace(output(t, "../../scripts/tool", "helm")),
		"template", "../../deploy/helm/authzen-pep", "--show-only=templates/monitoring.yaml", "--set=pdp.url=https://pdp,serviceMonitor.enabled=true")}
	for _, path := range slices.Concat(istio, gateway) {
		data, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		all[strings.TrimPrefix(path, "../../deploy/")] = string(data)
	}
	delete(all, "istio/rules.yaml")
	return all
}

func output(t *testing.T, program string, args ...string) string {
	t.Helper()
	cmd := exec.Command(program, args...)
	cmd.Stderr = t.Output()
	printed, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v", cmd, err)
	}
	return string(printed)
}

func TestEverySampleDecodesAndFailsClosed(t *testing.T) {
	met := map[string]bool{}
	for name, text := range samples(t) {
		values, err := decode(text)
		if err != nil {
			t.Errorf("%s: %v", name, err)
		}
		for _, value := range values {
			met[fmt.Sprintf("%T", value)] = true
			if !failsClosed(value) {
				t.Errorf("%s: %v", name, value)
			}
		}
	}
	if len(met) != len(types)+1 {
		t.Errorf("want the mesh configuration and every one of types, and met %v", met)
	}
}

// failsClosed wants every request checked, 503 for a failed check, and a timeout above the PDP's second.
func failsClosed(value any) bool {
	switch value := value.(type) {
	case *mesh.MeshConfig:
		provider := value.GetExtensionProviders()[0].GetEnvoyExtAuthzGrpc()
		return !provider.GetFailOpen() && provider.GetStatusOnError() == "503" && provider.GetTimeout().GetSeconds() == 2
	case *security.AuthorizationPolicy:
		return len(value.GetRules()) == 1 && (value.GetAction() == security.AuthorizationPolicy_CUSTOM ||
			value.GetAction() == security.AuthorizationPolicy_DENY && len(value.GetRules()[0].GetWhen()[0].GetNotValues()) == 1)
	case *egv1alpha1.EnvoyExtensionPolicy:
		if modules := value.Spec.DynamicModule; len(modules) > 0 {
			return string(modules[0].Config.Raw) == `{"timeout":"2s"}`
		}
		check := value.Spec.ExtProc[0]
		return !*check.FailOpen && *check.StatusOnError == 503 && *check.MessageTimeout == "2s"
	case *egv1alpha1.EnvoyProxy: // Envoy leaves out the filter of a remote module that it cannot fetch.
		return value.Spec.DynamicModules[0].Source.Local != nil
	case *egv1alpha1.SecurityPolicy:
		check := value.Spec.ExtAuth
		if check == nil {
			return *value.Spec.Authorization.DefaultAction == egv1alpha1.AuthorizationActionDeny
		}
		return !*check.FailOpen && *check.StatusOnError == 503 && *check.Timeout == "2s"
	default:
		return true
	}
}

func TestAMisspelledFieldFails(t *testing.T) {
	all := samples(t)
	for _, c := range []struct{ sample, right, wrong string }{
		{"istio/mesh.yaml", "statusOnError", "statusOnErr"},
		{"istio/mesh.yaml", "meshConfig", "meshconfig"},
		{"istio/sidecars.yaml", "matchLabels", "matchlabels"},
		{"istio/waypoint.yaml", "targetRefs", "targetReferences"},
		{"istio/same-pod.yaml", "endpoints", "endpoint"},
		{"istio/same-pod-deployment.yaml", "restartPolicy", "restartpolicy"},
		{"istio/bodies.yaml", "subFilter", "subfilter"},
		{"envoy-gateway/security-policy.yaml", "failOpen", "failopen"},
		{"envoy-gateway/route-policy.yaml", "maxRequestBytes", "maxBytes"},
		{"envoy-gateway/ext-proc.yaml", "allowModeOverride", "allowOverride"},
		{"envoy-gateway/module.yaml", "doNotClose", "doNotclose"},
		{"istio/ext-proc.yaml", "notValues", "notValue"},
		{"envoy-gateway/routes.yaml", "parentRefs", "parentRef"},
		{"monitoring", "relabelings", "relabellings"},
	} {
		if _, err := decode(strings.Replace(all[c.sample], c.right+":", c.wrong+":", 1)); err == nil || !strings.Contains(err.Error(), c.wrong) {
			t.Errorf("%s with %s: %v", c.sample, c.wrong, err)
		}
	}
}
