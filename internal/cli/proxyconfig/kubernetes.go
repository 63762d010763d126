package proxyconfig

import (
	"errors"
	"fmt"
	"hash/crc32"
	"maps"
	"net/netip"
	"regexp"
	"slices"
	"strings"
)

// The forms of Kubernetes' names, without their limits on length.
const (
	labelForm     = `[a-z0-9]([-a-z0-9]*[a-z0-9])?`
	subdomainForm = labelForm + `(\.` + labelForm + `)*`
	wordForm      = `[A-Za-z0-9]([-A-Za-z0-9_.]*[A-Za-z0-9])?`
)

var (
	dnsLabel     = regexp.MustCompile(`^` + labelForm + `$`)
	dnsSubdomain = regexp.MustCompile(`^` + subdomainForm + `$`)
	podLabel     = regexp.MustCompile(`^((?:` + subdomainForm + `/)?` + wordForm + `)=(?:` + wordForm + `)?$`)
)

// checkLabel checks the name of a namespace, a Service or the like.
func checkLabel(name string) error {
	if len(name) > 63 || !dnsLabel.MatchString(name) {
		return errors.New("must be at most 63 lower-case letters, digits and inner hyphens")
	}
	return nil
}

// parseSelector reads labels as kubectl does: key=value, separated by commas.
func parseSelector(text string) (map[string]string, error) {
	labels := map[string]string{}
	for pair := range strings.SplitSeq(text, ",") {
		pair = strings.TrimSpace(pair)
		key, value, _ := strings.Cut(pair, "=")
		if _, repeated := labels[key]; repeated || !podLabel.MatchString(pair) {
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
	if err != nil || a.port == 0 || !dnsSubdomain.MatchString(a.host) {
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
