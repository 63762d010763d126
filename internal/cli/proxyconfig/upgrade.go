package proxyconfig

import (
	"maps"
	"regexp"
	"slices"
	"strings"
)

// Upgrades lists the protocols to which a connection may switch. An Envoy before
// 1.39 passes on the bytes after any upgrade but a WebSocket's before the app has
// agreed to it, and the app may run them as a request that was never checked. Only
// the bootstraps for ext_proc and the module are sure not to load in such an Envoy.
func (b bootstrap) Upgrades() []string {
	if b.OnDemand() {
		return []string{"websocket", "spdy/3.1"}
	}
	return []string{"websocket"}
}

// OtherUpgrades matches every name but those of [bootstrap.Upgrades].
func (b bootstrap) OtherUpgrades() string { return "(?i)" + noneOf(b.Upgrades()) }

// noneOf matches any text that is none of these ASCII words. RE2 has no negation, so
// it spells out each place at which a text can first differ.
func noneOf(words []string) string {
	rests := map[string][]string{}
	for _, word := range words {
		if word != "" {
			rests[word[:1]] = append(rests[word[:1]], word[1:])
		}
	}
	if len(rests) == 0 {
		return ".+"
	}
	firsts := slices.Sorted(maps.Keys(rests))
	ways := []string{"[^" + strings.Join(firsts, "") + "].*"}
	for _, first := range firsts {
		ways = append(ways, regexp.QuoteMeta(first)+noneOf(rests[first]))
	}
	if !slices.Contains(words, "") {
		ways = append(ways, "")
	}
	return "(" + strings.Join(ways, "|") + ")"
}
