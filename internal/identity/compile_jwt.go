package identity

import (
	"cmp"
	"slices"
	"strings"

	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/internal/rules/keyfile"
)

func (c compiler) jwt(n config.Node) {
	n.Keys("issuer", "tenants", "signer", "audiences", "audience_claim", "jwks_url", "jwks_file", "ca_file", "token_file",
		"from", "algorithms", "leeway", "type", "claims", "dpop", "mtls")
	common := jwtSource{
		rank:       c.count,
		signer:     notEmpty(n.Get("signer")).Text(),
		algorithms: algorithms(n.Get("algorithms")),
		admission:  readAdmission(n),
		claims: claimRules{
			audiences:     audiences(n.Get("audiences").Required()),
			audienceClaim: cmp.Or(notEmpty(n.Get("audience_claim")).Text(), "aud"),
			leeway:        n.Get("leeway").Duration(defaultLeeway),
		},
	}
	verifier, authorities := c.verifier(readLocation(n.Get("from"))), readAuthorities(n)
	c.noteIssuer(n, authorities, common.admission)
	file := notEmpty(n.Get("jwks_file"))
	if file.Exists() {
		common.keys = c.fileKeys(n, file)
	}
	for _, authority := range authorities {
		source := common
		source.authority = authority
		if !file.Exists() {
			source.keys = c.remoteKeys(n, authority)
		}
		if source.keys != nil {
			verifier.jwts = append(verifier.jwts, &source)
		}
	}
}

// noteIssuer keeps what the warnings need to know of a source.
func (c compiler) noteIssuer(n config.Node, authorities []authority, a admission) {
	issuer := n.Get("issuer")
	if !slices.Contains(c.issuers, issuer.Text()) && !a.reads("iss") {
		c.issuers = append(c.issuers, issuer.Text())
	}
	switch {
	case len(authorities) == 0:
		c.warn(issuer, "the issuer has "+tenantMark+" and no tenants are listed, so no token is accepted")
	case len(authorities) > 1 && !a.reads("tid") && !a.reads("iss"):
		c.tenantsAt = append(c.tenantsAt, n.Get("tenants").Position())
	}
}

// fileKeys returns nil only if it has recorded a problem.
func (c compiler) fileKeys(n, file config.Node) keySource {
	if n.Get("jwks_url").Exists() {
		file.Errorf("give jwks_url or jwks_file, not both")
		return nil
	}
	for _, key := range []string{"ca_file", "token_file"} {
		if n.Get(key).Exists() {
			n.Get(key).Errorf("%s is for fetching keys, so it has no use beside jwks_file", key)
		}
	}
	c.files = append(c.files, file.Path())
	keys, err := readKeys(c.logger, file.Path())
	if err != nil {
		file.Errorf("jwks_file: %v", err)
		return nil
	}
	return keys
}

// remoteKeys returns nil only if it, or the issuer's absence, has recorded a problem.
func (c compiler) remoteKeys(n config.Node, a authority) keySource {
	url := notEmpty(n.Get("jwks_url"))
	origin := keyOrigin{issuer: a.name, template: a.template, url: checkWebURL(url, a.fill(url.Text())), urls: c.urls}
	switch {
	case a.name == "":
		return nil
	case !url.Exists() && !isWebURL(a.name):
		n.Get("issuer").Errorf("issuer is not an http or https URL, so its keys cannot be discovered; add jwks_url or jwks_file")
		return nil
	case strings.Contains(origin.url, kidMark) && strings.Contains(origin.url, ".amazonaws.com") && !n.Get("signer").Exists():
		url.Errorf("these keys sign for every customer of AWS; add signer, with the ARN of your load balancer")
	case url.Exists() && origin.url == url.Text():
		origin.issuer = cmp.Or(a.template, a.name) // All tenants share one set.
	}
	origin.caFile = keyfile.CA(n)
	if keyfile.Text(n, "token_file", c.logger) != nil {
		origin.tokenFile = n.Get("token_file").Path()
	}
	keys, err := c.pool.remoteKeys(origin)
	if err != nil {
		n.Errorf("%v", err)
		return nil
	}
	// Keys that each have their own URL cannot be fetched before a token names one.
	if !slices.Contains(c.remote, keys) && !strings.Contains(origin.url, kidMark) {
		c.remote = append(c.remote, keys)
		c.probes = append(c.probes, keys.probe)
	}
	return keys
}

// verifier returns the verifier for a location, and makes it if it is new.
func (c compiler) verifier(at location) *verifier {
	if at == c.bearer.location {
		return c.bearer
	}
	for _, other := range c.others {
		if known, ok := other.(*verifier); ok && known.location == at {
			return known
		}
	}
	made := c.pool.newVerifier(at)
	c.others = append(c.others, made)
	if at.query != "" {
		c.params = append(c.params, at.query)
	}
	return made
}
