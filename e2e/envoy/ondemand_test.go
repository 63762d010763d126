package envoy_test

import (
	"crypto/tls"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/internal/lib/certs/certstest"
	"github.com/authzen-pep/authzen-pep/pep"
)

const onDemandRules = preamble + `
rules:
  - match: {path: /orders}
    evaluation: {resource: {type: order, id: $request.body.id}}
  - match: {path: /files}
    evaluation: {resource: {type: file, id: $request.query.name}}
`

func startOnDemand(t *testing.T, options rig.EnvoyOptions) *rig.Stack {
	t.Helper()
	options.ExtProc = true
	return rig.Start(t, rig.Options{Rules: onDemandRules, Envoy: options})
}

// unfinished is a chunked POST whose body has only begun.
func unfinished(target, contentType string, headers ...string) string {
	lines := append([]string{"POST " + target + " HTTP/1.1", "Host: app", "Transfer-Encoding: chunked", "Content-Type: " + contentType}, headers...)
	return strings.Join(lines, "\r\n") + "\r\n\r\n" + chunk(`{"id":`)
}

func TestExtProcWaitsOnlyForABodyThatIsRead(t *testing.T) {
	t.Parallel()
	s := startOnDemand(t, rig.EnvoyOptions{FailOpen: true})
	alice := s.Bearer(t, "alice")
	s.Open(t, unfinished("/orders", jsonType)).Response(t).Refused(t, pep.Unauthenticated)
	s.Post(t, "/orders", jsonType, "", alice, "Content-Length: 2000000").Refused(t, pep.TooLarge)

	stream := s.Open(t, unfinished("/files?name=a", "application/octet-stream", alice))
	rig.Eventually(t, "the app to get the start", func() bool { return stream.Seen() != nil && stream.Seen().Body == `{"id":` })
}

func TestAClientMayTakeLongerOverItsBodyThanACheckHas(t *testing.T) {
	t.Parallel()
	const timeout = 3 * time.Second
	s := startOnDemand(t, rig.EnvoyOptions{FailOpen: true, Timeout: timeout})
	alice := s.Bearer(t, "alice")
	rig.Eventually(t, "the keys and the decision to be cached", func() bool { return s.Post(t, "/orders", jsonType, `{"id":"7"}`, alice).Seen != nil })
	conn := s.Open(t, unfinished("/orders", jsonType, alice))
	time.Sleep(timeout + timeout/10)
	if conn.Seen() != nil {
		t.Fatal("the app saw the request before its body was judged")
	}
	_, err := io.WriteString(conn, chunk(`"7"}`)+chunk(""))
	rig.Must(t, err)
	if seen := conn.Response(t).Passed(t); seen.Body != `{"id":"7"}` {
		t.Errorf("the app got %q", seen.Body)
	}
}

func TestExtProcRefusesASlowPDPBeforeEnvoysDeadline(t *testing.T) {
	t.Parallel()
	s := startOnDemand(t, rig.EnvoyOptions{FailOpen: true, Timeout: 4 * time.Second})
	stall(t, s.PDP)
	alice := s.Bearer(t, "alice")
	s.Get(t, "/files?name=a", alice).Refused(t, pep.PDPUnavailable)
	s.Post(t, "/orders", jsonType, `{"id":"7"}`, alice).Refused(t, pep.PDPUnavailable)
}

func TestTrailersEndABody(t *testing.T) {
	t.Parallel()
	s := startOnDemand(t, rig.EnvoyOptions{FailOpen: true})
	transport := &http.Transport{Protocols: new(http.Protocols)}
	transport.Protocols.SetUnencryptedHTTP2(true)
	defer transport.CloseIdleConnections()
	for body, status := range map[string]int{`{"id":"7"}`: http.StatusOK, `{"id":`: http.StatusBadRequest, "": http.StatusBadRequest} {
		response, err := (&http.Client{Transport: transport, Timeout: rig.Patience}).Do(&http.Request{
			Method: http.MethodPost, URL: &url.URL{Scheme: "http", Host: s.Addr, Path: "/orders"}, Body: io.NopCloser(strings.NewReader(body)),
			Header: http.Header{"Content-Type": {jsonType}, "Authorization": {"Bearer " + s.Token(t, "alice")}}, Trailer: http.Header{"X-Sum": {"1"}},
		})
		rig.Must(t, err)
		rig.Must(t, response.Body.Close())
		if response.StatusCode != status {
			t.Errorf("%q gives %d", body, response.StatusCode)
		}
	}
	if seen := s.App.Seen(); len(seen) != 1 || seen[0].Body != `{"id":"7"}` {
		t.Errorf("the app saw %v", seen)
	}
}

func TestAFilterThatCannotFetchABodyLetsNoneIn(t *testing.T) {
	t.Parallel()
	s := startOnDemand(t, rig.EnvoyOptions{Filter: map[string]any{"allow_mode_override": false}})
	alice := s.Bearer(t, "alice")
	s.Get(t, "/files?name=a", alice).Passed(t)
	s.Post(t, "/orders", jsonType, `{"id":"7"}`, alice).Stopped(t, http.StatusServiceUnavailable)

	inMode := func(mode map[string]any) *rig.Stack {
		return s.Behind(t, rig.EnvoyOptions{ExtProc: true, FailOpen: true, Filter: map[string]any{"processing_mode": mode}})
	}
	inMode(map[string]any{"request_body_mode": "BUFFERED"}).Post(t, "/orders", jsonType, `{"id":"7"}`, alice).Refused(t, pep.Misconfigured)
	always := inMode(map[string]any{"request_body_mode": "FULL_DUPLEX_STREAMED", "request_trailer_mode": "SEND"})
	for _, target := range []string{"/orders", "/files?name=a"} {
		if seen := always.Post(t, target, jsonType, `{"id":"7"}`, alice).Passed(t); seen.Body != `{"id":"7"}` {
			t.Errorf("%s: the app got %q", target, seen.Body)
		}
	}
}

func TestExtProcAsDocumented(t *testing.T) {
	t.Parallel()
	rules := regexp.MustCompile("(?s)```yaml\n(.*?)```").FindStringSubmatch(rig.ReadFile(t, rig.Root("docs", "guides", "ext-proc.md")))[1]
	rules = strings.NewReplacer("https://idp.example.com", `"{{issuer}}"`, "[files]", "[app]").Replace(rules)
	s := rig.Start(t, rig.Options{Rules: rules, Envoy: rig.EnvoyOptions{ExtProc: true}})
	body := field("folder", "reports") + file("report", 2<<20) + lastLine
	s.Post(t, "/upload?folder=reports", uploadType, body, s.Bearer(t, "alice")).Passed(t)
	s.Post(t, "/upload", uploadType, body, s.Bearer(t, "alice")).Refused(t, pep.TooLarge)
	s.Envoy.Stop()
	for _, want := range []string{`"code":"permitted"`, `"subject":"alice"`, `"code":"too_large"`} {
		if !strings.Contains(accessLog(s), want) {
			t.Errorf("the access log lacks %s: %s", want, s.Envoy.Stdout())
		}
	}
}

// Envoy Gateway has no setting for allow_content_length_header, so that must not be needed.
func TestAFetchedBodyKeepsItsLength(t *testing.T) {
	t.Parallel()
	s := startOnDemand(t, rig.EnvoyOptions{Filter: map[string]any{"allow_content_length_header": nil}})
	for _, got := range []*rig.Response{
		s.Post(t, "/orders", jsonType, `{"id":"7"}`, s.Bearer(t, "alice")),
		s.Post(t, "/files?name=a", uploadType, file("a", 2<<20)+lastLine, s.Bearer(t, "alice")),
	} {
		if seen := got.Passed(t); seen.Header.Get("Content-Length") != strconv.Itoa(len(seen.Body)) {
			t.Errorf("the app got %v", seen.Header)
		}
	}
}

func TestEachFilterGivesTheRulesThePeer(t *testing.T) {
	t.Parallel()
	const web = "spiffe://example.com/web"
	ca := certstest.NewCA(t)
	own := ca.Issue(t, "localhost")
	s := rig.Start(t, rig.Options{Rules: `{version: 1, identity: [peer], rules: [{match: {path: /}, headers: {x-user: $token.sub}}]}`})
	socket := fmt.Sprintf(`    - transport_socket:
        name: tls
        typed_config:
          "@type": type.googleapis.com/envoy.extensions.transport_sockets.tls.v3.DownstreamTlsContext
          common_tls_context:
            tls_certificates: [{certificate_chain: {inline_string: %q}, private_key: {inline_string: %q}}]
            validation_context: {trusted_ca: {inline_string: %q}}
      filters:`, own.Cert, own.Key, ca.Cert)
	for _, filter := range []string{"ext_authz", "ext_proc"} {
		printed := s.Run(t, "proxy-config", "envoy", "--filter", filter, "--listen", "127.0.0.1:0", "--pep", s.Server.GRPC, "--app", s.App.Addr, "--timeout", "30s").OK(t)
		addr := rig.StartEnvoy(t, strings.Replace(printed, "    - filters:", socket, 1)).Listeners[0]
		for want, certificates := range map[int][]tls.Certificate{http.StatusOK: {ca.Issue(t, web).TLS}, http.StatusUnauthorized: nil} {
			transport := &http.Transport{TLSClientConfig: &tls.Config{Certificates: certificates, InsecureSkipVerify: true}, DisableKeepAlives: true}
			response, err := (&http.Client{Transport: transport}).Get("https://" + addr)
			rig.Must(t, err)
			rig.Must(t, response.Body.Close())
			if response.StatusCode != want {
				t.Errorf("%s: got %d, want %d", filter, response.StatusCode, want)
			}
		}
	}
	if seen := s.App.Seen(); len(seen) != 2 || seen[0].Header.Get("X-User") != web || seen[1].Header.Get("X-User") != web {
		t.Errorf("the app saw %v", seen)
	}
}

// accessLog is on standard error if Envoy's standard output has the module's decision log.
func accessLog(s *rig.Stack) string {
	if s.Server.Process == s.Envoy.Process {
		return s.Envoy.Stderr()
	}
	return s.Envoy.Stdout()
}
