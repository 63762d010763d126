//go:build extended

package module

import (
	"bufio"
	"crypto/sha256"
	"crypto/tls"
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/internal/lib/certs/certstest"
	"github.com/authzen-pep/authzen-pep/pep"
)

func oneWorker(cmd *exec.Cmd) { rig.SetFlag(cmd, "--concurrency", "1") }

func TestAWorkerGoesOnWhileAMissWaits(t *testing.T) {
	t.Parallel()
	s := start(t, nil, rig.EnvoyOptions{Command: oneWorker})
	release, alice := stall(t, s.PDP), s.Bearer(t, "alice")
	// This body is larger than Envoy's buffer, and no rule reads it.
	body := strings.Repeat("x", 3<<20)
	waiting := s.Open(t, head("POST /documents/slow", alice, fmt.Sprint("Content-Length: ", len(body)))+body)
	rig.Eventually(t, "the PDP to be asked", func() bool { return len(s.PDP.Calls()) == 1 })
	for _, cache := range []string{"miss", "hit"} {
		got := s.Get(t, "/documents/7", alice, "X-User: forged")
		if seen := got.Passed(t); seen.Header.Get("X-User") != "alice" || got.Header.Get("X-Checked") != "yes" || s.Logged(t, got).Cache != cache {
			t.Errorf("on a %s the app got %v, and the client %v", cache, seen.Header, got.Header)
		}
	}
	if waiting.Seen() != nil {
		t.Fatal("the app saw a request before its verdict")
	}
	release()
	if seen := waiting.Response(t).Passed(t); seen.Body != body {
		t.Errorf("the app got %d bytes", len(seen.Body))
	}
}

func TestClientsThatHangUpLeaveALogLineAndNothingElse(t *testing.T) {
	t.Parallel()
	const rounds, clients = 4, 150
	s := start(t, rig.Env{"PEP_CACHE_SIZE": "0"}, rig.EnvoyOptions{})
	alice := s.Bearer(t, "alice")
	var live []float64
	for round := range rounds {
		release := stall(t, s.PDP)
		var conns []*rig.Conn
		for i := range clients / 3 {
			id := fmt.Sprint("slow-", round, "-", i)
			whole := fmt.Sprintf(`{"id":%q,"pad":%q}`, id, strings.Repeat("x", 15<<10))
			post := head("POST /orders", alice, "Content-Type: application/json", fmt.Sprint("Content-Length: ", len(whole)))
			conns = append(conns, s.Open(t, head("GET /documents/"+id, alice)), s.Open(t, post+whole), s.Open(t, post+whole[:len(whole)-1]))
		}
		rig.Eventually(t, "the checks to wait", func() bool { return metric(t, s, "authzen_pep_checks_waiting") == 2*clients/3 })
		active := func(count int) {
			rig.Eventually(t, fmt.Sprint(count, " requests in Envoy"), func() bool {
				return strings.Contains(rig.Client{Addr: s.Envoy.Admin}.Get(t, "/stats?filter=ingress.downstream_rq_active").Body, fmt.Sprintf(": %d\n", count))
			})
		}
		active(clients)
		for _, conn := range conns {
			rig.Must(t, conn.Close())
		}
		active(0)
		release()
		s.Server.Log(t, (round+1)*clients)
		rig.Eventually(t, "the streams' goroutines to end", func() bool {
			return !strings.Contains(rig.Client{Addr: s.Server.Admin}.Get(t, "/debug/pprof/goroutine?debug=1", admin).Body, "frontend/module")
		})
		for range 2 { // Pools take two collections to empty.
			rig.Client{Addr: s.Server.Admin}.Get(t, "/debug/pprof/heap?gc=1", admin)
		}
		live = append(live, metric(t, s, "go_memstats_heap_alloc_bytes"))
	}
	if lines := s.Server.Log(t, 0); len(lines) != rounds*clients || len(s.App.Seen()) != 0 {
		t.Errorf("the log has %d lines, and the app saw %d requests", len(lines), len(s.App.Seen()))
	}
	if live[rounds-1] > live[0]+2<<20 {
		t.Errorf("the live heap grew: %.0f", live)
	}
	s.Get(t, "/documents/7", alice).Passed(t)
}

func TestARuleThatReadsEnvoysMetadataIsMisconfigured(t *testing.T) {
	t.Parallel()
	s := start(t, nil, rig.EnvoyOptions{})
	if line := s.Logged(t, s.Get(t, "/metadata").Refused(t, pep.Misconfigured)); !strings.Contains(line.Error, "ext_authz") {
		t.Errorf("the log has %s", line.Text)
	}
	s.Behind(t, rig.EnvoyOptions{}).Get(t, "/metadata").Passed(t)
}

func TestAnUploadIsNeverHeldWhole(t *testing.T) {
	t.Parallel()
	const mib = 64
	// The client is faster than this module's check, and must be slowed down.
	slow := moduleWith(t, "internal/frontend/module/relay.go", "(more bool, _ error) {\n", "time.Sleep(100 * time.Millisecond)")
	s := start(t, rig.Env{"GOMEMLIMIT": "64MiB"}, rig.EnvoyOptions{}) // Requests may hold a quarter of that.
	app := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		read, _ := io.Copy(io.Discard, r.Body)
		fmt.Fprint(w, read)
	}))
	defer app.Close()
	s.Server, s.Envoy = rig.StartModule(t, s.Server.Env, app.Listener.Addr().String(), rig.EnvoyOptions{Args: []string{"--module", slow}})
	s.Addr = s.Envoy.Listeners[0]
	if code, body := upload(t, s, mib); body != fmt.Sprint(len(fileStart+fileEnd)+mib<<20) {
		t.Errorf("got %s: %s", code, body)
	}
}

// A later filter that buffers shares Envoy's one buffer with the module.
func TestAnUploadThatALaterFilterBuffersIsRefused(t *testing.T) {
	t.Parallel()
	s := start(t, nil, rig.EnvoyOptions{After: []any{object{"name": "buffer", "typed_config": object{
		"@type": "type.googleapis.com/envoy.extensions.filters.http.buffer.v3.Buffer", "max_request_bytes": 100 << 20,
	}}}})
	code, body := upload(t, s, 8)
	if code != pep.Misconfigured || len(s.App.Seen()) != 0 || s.Server.Log(t, 1)[0].Code != pep.Misconfigured {
		t.Errorf("got %s: %s", code, body)
	}
	s.Post(t, "/orders", "application/json", `{"id":"7"}`, s.Bearer(t, "alice")).Passed(t)
}

// An earlier filter that buffers hands over the body in that same buffer.
func TestABodyThatAnEarlierFilterHasBufferedArrivesOnce(t *testing.T) {
	t.Parallel()
	s := start(t, nil, rig.EnvoyOptions{Before: []any{object{"name": "buffer", "typed_config": object{
		"@type": "type.googleapis.com/envoy.extensions.filters.http.buffer.v3.Buffer", "max_request_bytes": 100 << 20,
	}}}})
	alice, file := s.Bearer(t, "alice"), fileStart+strings.Repeat("x", 2<<20)+fileEnd
	for range 2 {
		if s.Post(t, "/orders", "application/json", `{"id":"7"}`, alice).Passed(t).Body != `{"id":"7"}` ||
			s.Post(t, "/upload?folder=a", uploadType, file, alice).Passed(t).Body != file {
			t.Error("the app got another body")
		}
	}
}

func TestTheRulesKnowThePeersCertificate(t *testing.T) {
	t.Parallel()
	const web = "spiffe://example.com/web"
	ca := certstest.NewCA(t)
	own, peer, thief := ca.Issue(t, "localhost"), ca.Issue(t, web), ca.Issue(t, "spiffe://example.com/thief")
	s := rig.Start(t, rig.Options{Envoy: rig.EnvoyOptions{Module: true}, Rules: `
version: 1
identity: [{jwt: {issuer: "{{issuer}}", audiences: [app], mtls: {check: true}}}]
rules: [{match: {path: /}, headers: {x-peer: $request.peer, x-ip: $request.ip}}]`})
	socket := fmt.Sprintf(`"filter_chains":[{"transport_socket":{"name":"tls","typed_config":{
		"@type":"type.googleapis.com/envoy.extensions.transport_sockets.tls.v3.DownstreamTlsContext","common_tls_context":{
		"tls_certificates":[{"certificate_chain":{"inline_string":%q},"private_key":{"inline_string":%q}}],
		"validation_context":{"trusted_ca":{"inline_string":%q}}}}},`, own.Cert, own.Key, ca.Cert)
	bootstrap := strings.Replace(s.Server.Bootstrap(t, s.App.Addr, rig.EnvoyOptions{Module: true}), `"filter_chains":[{`, strings.ReplaceAll(socket, "\t", " "), 1)
	s = s.Behind(t, rig.EnvoyOptions{Module: true, Bootstrap: bootstrap})
	sum := sha256.Sum256(peer.TLS.Leaf.Raw)
	token := s.Token(t, "alice", object{"cnf": object{"x5t#S256": base64.RawURLEncoding.EncodeToString(sum[:])}})
	for _, shown := range [][]tls.Certificate{nil, {thief.TLS}, {peer.TLS}} {
		request, err := http.NewRequest(http.MethodGet, "https://"+s.Addr, nil)
		rig.Must(t, err)
		request.Header.Set("Authorization", "Bearer "+token)
		response, err := (&http.Transport{DisableKeepAlives: true, TLSClientConfig: &tls.Config{InsecureSkipVerify: true, Certificates: shown}}).RoundTrip(request)
		rig.Must(t, err)
		rig.Must(t, response.Body.Close())
	}
	if seen := s.App.Seen(); len(seen) != 1 || seen[0].Header.Get("X-Peer") != web || seen[0].Header.Get("X-Ip") != "127.0.0.1" {
		t.Errorf("the app saw %v", seen)
	}
}

// Envoy continues only once for each piece that it is told to hold, so an event could get stuck behind another.
func TestEventsFlowWhileTheirStreamStaysOpen(t *testing.T) {
	t.Parallel()
	s := startMCP(t)
	release, next := stall(t, s.PDP), make(chan string)
	defer close(next)
	s.App.HandleFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "text/event-stream")
		for _ = http.NewResponseController(w).Flush(); ; _ = http.NewResponseController(w).Flush() {
			data, open := <-next
			if !open {
				return
			}
			fmt.Fprintf(w, "data: %s\n\n", data)
		}
	})
	request, err := http.NewRequest(http.MethodGet, "http://"+s.Addr+"/mcp", nil)
	rig.Must(t, err)
	request.Header.Set("Authorization", "Bearer "+s.Token(t, "alice", object{"aud": mcpResource}))
	response, err := (&http.Client{Timeout: rig.Patience}).Do(request)
	rig.Must(t, err)
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		t.Fatalf("got %s", response.Status)
	}

	calls := len(s.PDP.Calls())
	next <- `{"jsonrpc":"2.0","id":1,"result":{"tools":[{"name":"slow"}]}}`
	rig.Eventually(t, "the PDP to be asked", func() bool { return len(s.PDP.Calls()) > calls })
	received := func() int { return rig.EnvoyStat(t, s.Envoy, "cluster.app.upstream_cx_rx_bytes_total") }
	before := received()
	next <- `{"jsonrpc":"2.0","method":"notifications/last"}`
	rig.Eventually(t, "Envoy to have the second event", func() bool { return received() != before })
	release()
	for lines := bufio.NewScanner(response.Body); !strings.Contains(lines.Text(), "notifications/last"); {
		if !lines.Scan() {
			t.Fatalf("the second event did not come: %v", lines.Err())
		}
	}
}

// If Envoy were told to continue with a part of a body whose end has arrived, it would end the body there.
func TestAnEndThatHasArrivedWaitsForTheRestOfTheUpload(t *testing.T) {
	t.Parallel()
	s := start(t, nil, rig.EnvoyOptions{})
	release := stall(t, s.PDP)
	first, rest := fileStart+strings.Repeat("x", 100<<10), "y"+fileEnd
	sent := head("POST /upload?folder=slow", s.Bearer(t, "alice"), "Content-Type: "+uploadType, "Transfer-Encoding: chunked")
	conn := s.Open(t, fmt.Sprintf("%s%x\r\n%s\r\n", sent, len(first), first))
	rig.Eventually(t, "the PDP to be asked", func() bool { return len(s.PDP.Calls()) == 1 })
	before := rig.BytesFromClients(t, s.Envoy)
	fmt.Fprintf(conn, "%x\r\n%s\r\n0\r\n\r\n", len(rest), rest)
	rig.Eventually(t, "Envoy to have the end", func() bool { return rig.BytesFromClients(t, s.Envoy) > before })
	release()
	if seen := conn.Response(t).Passed(t); seen.Body != first+rest {
		t.Errorf("the app got %d of %d bytes", len(seen.Body), len(first+rest))
	}
}
