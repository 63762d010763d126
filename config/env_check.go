package config

import (
	"errors"
	"fmt"
	"net"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/authzen-pep/authzen-pep/internal/lib/certs"
	"github.com/authzen-pep/authzen-pep/internal/lib/outbound"
)

// check finds what is wrong beyond a value's type. The result may hold nils.
func (e *Env) check() []error {
	return slices.Concat(e.checkListeners(), e.checkPDP(), e.checkPDPCredentials(), []error{
		checkAuthorities("PEP_VALKEY_CA_FILE", e.ValkeyCAFile),
		needs("PEP_VALKEY_CA_FILE", "PEP_VALKEY_URL"),
		checkDecisionLog(e.DecisionLog),
		checkLogoutTTL(e.LogoutTTL),
	})
}

func checkLogoutTTL(ttl time.Duration) error {
	if ttl < time.Minute {
		return fmt.Errorf("PEP_LOGOUT_TTL cannot be %v; expected at least 1m, and no less than the life of the issuers' tokens", ttl)
	}
	return nil
}

// checkDecisionLog refuses words that were not meant as the name of a file.
func checkDecisionLog(destination string) error {
	words := []string{"stdout", "stderr", "-", "off", "on", "none", "false", "true"}
	if destination != "stdout" && destination != "off" && slices.Contains(words, strings.ToLower(destination)) {
		return fmt.Errorf("PEP_DECISION_LOG cannot be %q; expected stdout, off or a file, such as ./%[1]s", destination)
	}
	return nil
}

func (e *Env) checkListeners() []error {
	problems := []error{
		checkAddress("PEP_GRPC_ADDR", &e.GRPCAddr),
		checkAddress("PEP_HTTP_ADDR", &e.HTTPAddr),
		checkAddress("PEP_ADMIN_ADDR", &e.AdminAddr),
		checkPair("PEP_TLS", e.TLSCertFile, e.TLSKeyFile),
		checkAuthorities("PEP_TLS_CLIENT_CA_FILE", e.TLSClientCAFile),
		needs("PEP_TLS_CLIENT_CA_FILE", "PEP_TLS_CERT_FILE"),
	}
	if e.HTTPAddr != "" && lookup("PEP_HTTP_STYLE") == "" {
		problems = append(problems, errors.New("PEP_HTTP_ADDR needs PEP_HTTP_STYLE: envoy, nginx, or forwarded for Traefik and Caddy"))
	}
	if e.GRPCAddr == "" && e.HTTPAddr == "" {
		problems = append(problems, errors.New("PEP_GRPC_ADDR and PEP_HTTP_ADDR are both off; give one of them an address"))
	}
	return problems
}

func (e *Env) checkPDP() []error {
	problems := []error{
		e.checkURL("PEP_PDP_METADATA_URL", e.PDPMetadataURL),
		checkPair(strings.TrimSuffix(e.Variable(pdpPrefix), "_"), e.PDPCertFile, e.PDPKeyFile),
		checkAuthorities("PEP_PDP_CA_FILE", e.PDPCAFile),
	}
	for _, address := range e.PDPURLs {
		problems = append(problems, e.checkURL("PEP_PDP_URL", address))
	}
	if strings.Contains(e.PDPMetadataJWKS, "://") {
		problems = append(problems, e.checkURL("PEP_PDP_METADATA_JWKS", e.PDPMetadataJWKS))
	}
	if e.PDPMaxBatch < 1 || e.PDPMaxBatch > 50 {
		problems = append(problems, fmt.Errorf("PEP_PDP_MAX_BATCH cannot be %d; expected a number from 1 to 50", e.PDPMaxBatch))
	}
	if e.PDPTimeout == 0 {
		problems = append(problems, errors.New("PEP_PDP_TIMEOUT cannot be 0; expected a duration such as 500ms or 2s"))
	}
	return problems
}

func (e *Env) checkPDPCredentials() []error {
	const tokenURL = "PEP_PDP_OAUTH_TOKEN_URL" //nolint:gosec // the name of a variable
	problems := []error{
		e.checkURL(tokenURL, e.PDPOAuthTokenURL),
		e.needs(tokenURL, "PEP_PDP_OAUTH_CLIENT_ID"),
		e.needs(tokenURL, "PEP_PDP_OAUTH_CLIENT_SECRET"),
		e.needs("PEP_PDP_OAUTH_CLIENT_ID", tokenURL),
		e.needs("PEP_PDP_OAUTH_CLIENT_SECRET", tokenURL),
		e.needs("PEP_PDP_OAUTH_SCOPES", tokenURL),
		e.needs("PEP_PDP_OAUTH_AUDIENCE", tokenURL),
		e.needs("PEP_PDP_OAUTH_RESOURCE", tokenURL),
	}
	if e.PDPToken != nil && e.PDPOAuthTokenURL != "" {
		problems = append(problems, errors.New("PEP_PDP_TOKEN and "+tokenURL+" are both set; keep one"))
	}
	return problems
}

// needs is the function of that name for variables of a PDP.
func (e *Env) needs(name, other string) error { return needs(e.Variable(name), e.Variable(other)) }

// needs reports a variable that is set without another that it depends on.
func needs(name, other string) error {
	isSet := func(name string) bool { return lookup(name) != "" || lookup(name+"_FILE") != "" }
	if isSet(name) && !isSet(other) {
		return fmt.Errorf("%s needs %s; set both or neither", name, other)
	}
	return nil
}

// checkAddress also turns "off" into "".
func checkAddress(name string, address *string) error {
	if *address == "off" {
		*address = ""
	}
	if path, isUnix := strings.CutPrefix(*address, "unix:"); *address == "" || isUnix && path != "" {
		return nil
	}
	_, port, err := net.SplitHostPort(*address)
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	if err != nil {
		return fmt.Errorf("%s cannot be %q; expected host:port, :port for all interfaces, unix:PATH or off", name, *address)
	}
	return nil
}

// checkURL quotes no more than a parsed host, since a URL may hold a password.
func (e *Env) checkURL(name, text string) error {
	if text == "" {
		return nil
	}
	switch u, err := outbound.ParseURL(text); {
	case errors.Is(err, outbound.ErrNotHTTP):
		return fmt.Errorf("%s is not an http or https URL; expected one such as https://pdp.example.com", name)
	case err != nil || strings.Contains(u.Fragment, "@"):
		return fmt.Errorf("%s holds a user name or password; put credentials in PEP_PDP_TOKEN or PEP_PDP_HEADERS", name)
	case !e.PDPAllowHTTP && outbound.Exposed(u):
		return fmt.Errorf("%s uses plain http to %q; use https, or set PEP_PDP_ALLOW_HTTP=true if a mesh encrypts the traffic", name, u.Host)
	}
	return nil
}

func checkValkeyURL(text string) error {
	u, err := url.Parse(text)
	if err != nil || u.Host == "" && u.Path == "" || !slices.Contains([]string{"redis", "rediss", "valkey", "valkeys", "unix"}, u.Scheme) {
		return errors.New("PEP_VALKEY_URL is not a Valkey URL; expected redis://host:6379, or rediss://:password@host:6379 for TLS, " +
			"with special characters in the password percent-encoded")
	}
	// After a bare /, ? or # in a password, its start is read as a host and port, which messages would show.
	if u.Host != "" && strings.Contains(u.Path+u.RawQuery+u.Fragment, "@") {
		return errors.New("PEP_VALKEY_URL has an @ after its host; percent-encode special characters in the password")
	}
	return nil
}

func checkPair(prefix, certFile, keyFile string) error {
	certName, keyName := prefix+"_CERT_FILE", prefix+"_KEY_FILE"
	if certFile == "" || keyFile == "" {
		return errors.Join(needs(certName, keyName), needs(keyName, certName))
	}
	if strings.Contains(certFile+keyFile, "-----BEGIN") {
		return fmt.Errorf("%s and %s must be the names of files, not their content", certName, keyName)
	}
	if _, err := certs.Pair(nil, certFile, keyFile); err != nil {
		return fmt.Errorf("%s and %s must name a PEM certificate and its key: %w", certName, keyName, err)
	}
	return nil
}

func checkAuthorities(name, file string) error {
	if file == "" {
		return nil
	}
	if strings.Contains(file, "-----BEGIN") {
		return fmt.Errorf("%s must be the name of a file, not its content", name)
	}
	if _, err := certs.Authorities(nil, file); err != nil {
		return fmt.Errorf("%s must name a file of PEM certificates: %w", name, err)
	}
	return nil
}
