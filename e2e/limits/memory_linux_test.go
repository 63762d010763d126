//go:build extended

package limits

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"net"
	"strings"
	"testing"

	"golang.org/x/net/http2"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/metadata"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/pep"
)

const bodyRules = `version: 1
identity: [{header: {claims: {sub: x-name}}}]
defaults:
  cache: false
  evaluation: {subject: {type: user, id: $token.sub}}
rules:
  - match: {methods: [POST], path: /anonymous}
    access: public
    require: ["request.params.?op.orValue('') == 'view'"]
  - match: {methods: [POST], path: /xml}
    evaluation: {resource: {type: order, id: "$string(size(request.body.r.a))"}}
  - match: {methods: [POST], path: "/{kind}"}
    evaluation: {resource: {type: order, id: "$string(size(request.body.items))"}}
`

const asJSON = "Content-Type: application/json"

func atTheLimit(head, item, tail string) []byte {
	return []byte(head + strings.Repeat(item, (maxBody-len(head)-len(tail))/len(item)) + tail)
}

func denseJSON() []byte { return atTheLimit(`{"items":[`, `{"a":0},`, `0]}`) }

func zipped(data []byte) []byte {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	_, _ = w.Write(data) // A buffer takes everything.
	w.Close()
	return out.Bytes()
}

func alicePasses(t *testing.T, s *rig.Stack) {
	t.Helper()
	s.Post(t, "/alice", "application/json", `{"items":[1]}`, "X-Name: alice").Passed(t)
}

func TestFloodsOfBodiesFitInMemory(t *testing.T) {
	const requests = 400
	for name, c := range map[string]struct {
		path    string
		body    []byte
		headers []string
	}{
		"gzip forms": {"/anonymous", zipped(atTheLimit("", "&a", "")), []string{"Content-Type: application/x-www-form-urlencoded", "Content-Encoding: gzip"}},
		"gzip JSON":  {"/orders", zipped(denseJSON()), []string{asJSON, "Content-Encoding: gzip"}},
		"JSON":       {"/orders", denseJSON(), []string{asJSON}},
		"XML":        {"/xml", atTheLimit("<r>", "<a>12345</a>", "</r>"), []string{"Content-Type: text/xml"}},
	} {
		t.Run(name, func(t *testing.T) {
			eachFilter(t, func(t *testing.T, options rig.EnvoyOptions) {
				s := start(t, nil, bodyRules).Behind(t, options)
				f, release := newFlood(t), holdEve(t, s.PDP)
				for i := range requests { // So many names take the whole budget, and not just a share.
					f.send("http://"+s.Addr+c.path, c.body, append(c.headers, fmt.Sprint("X-Name: eve", i))...)
				}
				refusals := []pep.Code{pep.Denied, pep.Overloaded, pep.TooLarge, pep.RequirementFailed, pep.AmbiguousRequest, pep.PDPUnavailable, cutOff}
				alicePasses(t, s)
				rig.Eventually(t, "each request to wait or be refused", func() bool { return f.count(refusals...)+len(s.PDP.Calls()) > requests })
				alicePasses(t, s)
				release()
				f.endsIn(refusals...)
				onlyAliceArrived(t, s.App)
			})
		})
	}
}

func TestChecksThatWaitHoldNoBody(t *testing.T) {
	const requests = 150 // Their bodies would not fit in the budget.
	s := start(t, nil, bodyRules).Behind(t, rig.EnvoyOptions{FailOpen: true})
	f, release, body := newFlood(t), holdEve(t, s.PDP), atTheLimit(`{"items":[],"note":"`, "x", `"}`)
	for i := range requests {
		f.send("http://"+s.Addr+"/orders", body, asJSON, "X-Name: eve")
		rig.Eventually(t, "the check to wait", func() bool { return len(s.PDP.Calls()) > i || f.count(pep.Overloaded) > 0 })
	}
	release()
	f.endsIn(pep.Denied, pep.PDPUnavailable) // On a slow machine the first ones outwait the PDP's timeout.
}

func TestALoneFormAtARaisedLimitPassesAmongSeveralApps(t *testing.T) {
	const size = 8 << 20
	const rules = `version: 1
hosts: [%s]
identity: [{header: {claims: {sub: x-name}}}]
rules: [{match: {path: /alice}, max_body: %d, evaluation: {resource: {type: order, id: $request.params.id}}}]
`
	s := start(t, nil, fmt.Sprintf(rules, "shop.test", size), fmt.Sprintf(rules, "blog.test", size)).Behind(t, rig.EnvoyOptions{ExtProc: true})
	s.Do(t, rig.Request{
		Method: "POST", Host: "shop.test", Target: "/alice", Body: "id=7&note=" + strings.Repeat("x", size-100),
		Headers: []string{"Content-Type: application/x-www-form-urlencoded", "X-Name: alice"},
	}).Passed(t)
}

func TestShadowModePassesAFloodWhole(t *testing.T) {
	eachFilter(t, func(t *testing.T, options rig.EnvoyOptions) {
		const requests = 150
		options.FailOpen = false
		s := start(t, rig.Env{"PEP_MODE": "shadow", "GOMEMLIMIT": "128MiB"}, bodyRules).Behind(t, options)
		f, body := newFlood(t), denseJSON()
		for range requests {
			f.send("http://"+s.Addr+"/orders", body, asJSON, "X-Name: eve")
		}
		f.endsIn("")
		whole := 0
		for _, seen := range s.App.Seen() {
			if seen.Body == string(body) {
				whole++
			}
		}
		if lines := s.Server.Log(t, requests); whole != requests || len(lines) != requests {
			t.Errorf("%d bodies arrived whole, and the log has %d lines", whole, len(lines))
		}
	})
}

func TestUnfinishedRequestsFitInMemory(t *testing.T) {
	const head = "POST /orders HTTP/1.1\r\nHost: shop.test\r\n"
	for name, text := range map[string]string{
		"a long header": head + "X-Long: " + strings.Repeat("a", 1_000_000),
		"many headers":  head + strings.Repeat("a:\r\n", 250_000),
		"a body":        head + "Content-Length: 1048576\r\n\r\n" + strings.Repeat("a", 1_000_000),
	} {
		t.Run(name, func(t *testing.T) {
			s := start(t, nil, bodyRules)
			for _, address := range []string{s.Server.HTTP, s.Server.Admin} {
				for range 500 {
					conn, err := net.Dial("tcp", address)
					rig.Must(t, err)
					defer conn.Close()
					_, _ = io.WriteString(conn, text) // The server may have refused it already.
				}
			}
			if got := (rig.Client{Addr: s.Server.HTTP}).Post(t, "/alice", "application/json", `{"items":[1]}`, "X-Name: alice"); got.Code() != pep.Permitted {
				t.Errorf("a small request got %s", got)
			}
		})
	}
}

func TestUnfinishedHeadsOfGRPCFitInMemory(t *testing.T) {
	// Each byte stands for a whole field of HPACK's static table, and each head is just within gRPC's limit.
	var unfinished bytes.Buffer
	framer := http2.NewFramer(&unfinished, nil)
	unfinished.WriteString(http2.ClientPreface)
	rig.Must(t, framer.WriteSettings())
	rig.Must(t, framer.WriteHeaders(http2.HeadersFrameParam{StreamID: 1}))
	rig.Must(t, framer.WriteContinuation(1, false, bytes.Repeat([]byte{0x80 | 21}, 8000)))

	s := start(t, nil, bodyRules).Behind(t, rig.EnvoyOptions{FailOpen: true})
	client, err := grpc.NewClient(s.Server.GRPC, grpc.WithTransportCredentials(insecure.NewCredentials()))
	rig.Must(t, err)
	defer client.Close()
	long := metadata.AppendToOutgoingContext(t.Context(), "tracestate", strings.Repeat("~", 200<<10))
	for range 100 { // Heads that are finished give their places back.
		_, err := grpc_health_v1.NewHealthClient(client).Check(long, &grpc_health_v1.HealthCheckRequest{})
		rig.Must(t, err)
	}

	for range 2000 {
		conn, err := net.Dial("tcp", s.Server.GRPC)
		rig.Must(t, err)
		defer conn.Close()
		_, err = conn.Write(unfinished.Bytes())
		rig.Must(t, err)
	}
	s.Post(t, "/alice", "application/json", `{"items":[1]}`, "X-Name: alice").Passed(t)
	s.Post(t, "/eve", "application/json", `{"items":[1]}`, "X-Name: eve").Refused(t, pep.Denied)
}
