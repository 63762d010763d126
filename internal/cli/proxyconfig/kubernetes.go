package proxyconfig

import (
	"errors"
	"fmt"
	"hash/crc32"
	"maps"
	"net/netip"
	"slices"
	"strings"

	"k8s.io/apimachinery/pkg/util/validation"
)

// checkLabel checks the name of a namespace, a Service or the like.
func checkLabel(name string) error {
	if validation.IsDNS1123Label(name) != nil {
		return errors.New("must be at most 63 lower-case letters, digits and inner hyphens")
	}
	return nil
}

// parseSelector reads labels as kubectl does: key=value, separated by commas.
func parseSelector(text string) (map[string]string, error) {
	labels := map[string]string{}
	for pair := range strings.SplitSeq(text, ",") {
		key, value, found := strings.Cut(strings.TrimSpace(pair), "=")
		if _, repeated := labels[key]; repeated || !found || validation.IsQualifiedName(key) != nil || validation.IsValidLabelValue(value) != nil {
			return nil, errors.New("must be labels such as app=orders,tier=web, each key once")
		}
		labels[key] = value
	}
	return labels, nil
}

// selectorName makes part of an object's name of the labels' values. A checksum
// keeps apart the selectors that would read alike.
func selectorName(labels map[string]string) string {
	var name string
	sum := crc32.NewIEEE()
	for _, key := range slices.Sorted(maps.Keys(labels)) {
		name += labels[key] + "-"
		fmt.Fprintf(sum, "%s=%s,", key, labels[key])
	}
	name = strings.NewReplacer("_", "-", ".", "-").Replace(strings.ToLower(name))
	return fmt.Sprintf("%s%08x", name[:min(len(name), 64)], sum.Sum32())
}

// service is a port of a Kubernetes Service.
type service struct {
	Name, Namespace string
	// Host is the whole name, by which Istio knows it.
	Host string
	Port uint64
}

// parseService reads NAME.NAMESPACE:PORT, or the same with a whole DNS name.
func parseService(text string) (service, error) {
	wrong := errors.New("must be a Service as NAME.NAMESPACE:PORT or NAME.NAMESPACE.svc.cluster.local:PORT")
	a, err := parseAddress(text)
	if err != nil || a.port == 0 || validation.IsDNS1123Subdomain(a.host) != nil {
		return service{}, wrong
	}
	labels := strings.Split(a.host, ".")
	if _, err := netip.ParseAddr(a.host); err == nil || len(labels) < 2 || len(labels) > 2 && labels[2] != "svc" {
		return service{}, wrong
	}
	s := service{Name: labels[0], Namespace: labels[1], Host: a.host, Port: a.port}
	if len(labels) <= 3 {
		s.Host = s.Name + "." + s.Namespace + ".svc.cluster.local"
	}
	return s, nil
}
