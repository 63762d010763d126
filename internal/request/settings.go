package request

import (
	"net/netip"

	"github.com/authzen-pep/authzen-pep/config"
)

// Settings says how an app reads requests: the app key of a rules file.
type Settings struct {
	// FoldCase and ExactCase are path_case: insensitive and exact.
	FoldCase, ExactCase bool
	// IgnoreTrailingSlash is trailing_slash: ignore.
	IgnoreTrailingSlash bool
	// FollowOverride is method_override: follow. It needs the body of every
	// POST that is a form.
	FollowOverride bool
	// SeparateQuery is query_and_form: separate. Reading the query then needs
	// no body.
	SeparateQuery bool
	// MergeSlashes and KeepDoubleSlashes are double_slashes: merge and keep.
	MergeSlashes, KeepDoubleSlashes bool
	// KeepEncodedSlashes is encoded_slashes: keep.
	KeepEncodedSlashes bool
	// StripSemicolons and KeepSemicolons are semicolons: strip and keep.
	StripSemicolons, KeepSemicolons bool
	// MaxBody is how many bytes a body that is read may have, compressed or not.
	MaxBody int64

	soapActions    map[string]string
	trustedProxies []netip.Prefix
}

// ParseSettings reads the app key, which may be absent, and records problems on
// it.
func ParseSettings(app config.Node, maxBody int64) *Settings {
	app.Keys("path_case", "trailing_slash", "double_slashes", "encoded_slashes", "semicolons",
		"method_override", "query_and_form", "soap_actions", "trusted_proxies")
	pathCase := app.Get("path_case").OneOf("sensitive", "insensitive", "exact")
	doubleSlashes := app.Get("double_slashes").OneOf("refuse", "merge", "keep")
	semicolons := app.Get("semicolons").OneOf("refuse", "strip", "keep")
	s := &Settings{
		FoldCase:            pathCase == "insensitive",
		ExactCase:           pathCase == "exact",
		IgnoreTrailingSlash: app.Get("trailing_slash").OneOf("strict", "ignore") == "ignore",
		FollowOverride:      app.Get("method_override").OneOf("refuse", "follow") == "follow",
		SeparateQuery:       app.Get("query_and_form").OneOf("refuse", "separate") == "separate",
		MergeSlashes:        doubleSlashes == "merge",
		KeepDoubleSlashes:   doubleSlashes == "keep",
		KeepEncodedSlashes:  app.Get("encoded_slashes").OneOf("refuse", "keep") == "keep",
		StripSemicolons:     semicolons == "strip",
		KeepSemicolons:      semicolons == "keep",
		soapActions:         map[string]string{},
		MaxBody:             maxBody,
	}
	for action, operation := range app.Get("soap_actions").Entries() {
		s.soapActions[action.Text()] = operation.Required().Text()
	}
	for _, item := range app.Get("trusted_proxies").Items() {
		s.trustedProxies = append(s.trustedProxies, parseNetwork(item))
	}
	return s
}

// parseNetwork reads a CIDR or a single address.
func parseNetwork(n config.Node) netip.Prefix {
	text := n.Text()
	if address, err := netip.ParseAddr(text); err == nil {
		address = address.Unmap()
		return netip.PrefixFrom(address, address.BitLen())
	}
	network, err := netip.ParsePrefix(text)
	if err != nil {
		n.Errorf("trusted_proxies takes networks such as 10.0.0.0/8, not %q", text)
	}
	return network
}
