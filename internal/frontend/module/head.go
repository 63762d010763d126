package module

import (
	"cmp"
	"context"
	"maps"
	"net/netip"
	"slices"
	"strconv"
	"time"

	"github.com/authzen-pep/authzen-pep/internal/engine"
	"github.com/authzen-pep/authzen-pep/internal/engine/proxy"
	"github.com/authzen-pep/authzen-pep/internal/engine/refusal"
	"github.com/authzen-pep/authzen-pep/internal/frontend/codec"
	"github.com/authzen-pep/authzen-pep/internal/frontend/exchange"
	"github.com/authzen-pep/authzen-pep/internal/lib/limit"
	"github.com/authzen-pep/authzen-pep/internal/lib/panics"
	"github.com/authzen-pep/authzen-pep/pep"
)

// head is all that a check needs if its first poll settles it, in one allocation.
type head struct {
	exchange.Exchange
	headers [20]pep.Header
}

// Begin takes a request's headers, and reports whether they may go on at once. Last
// says that it has no body. The route's configuration may be nil.
func (m *Module) Begin(host Host, filter, route *Config, last bool) (pass bool) {
	h := new(head)
	err := panics.Try(m.logger, "answering a request", func() error {
		served := m.served.Load()
		h.read(host, last)
		if served == nil {
			return errNoEngine
		}
		h.configure(served, filter, route)
		pass = m.judge(host, h, served.engine, last)
		return nil
	})
	if err != nil {
		m.fail(host, &h.Exchange, err)
	}
	return pass && err == nil
}

func (m *Module) judge(host Host, h *head, judge *engine.Engine, last bool) (pass bool) {
	h.Begin(judge)
	step := h.Run(h.Check.Poll)
	if step != engine.Done {
		h.claim(judge.Budget())
		r := m.newStream(host, &h.Exchange, last)
		if step == engine.NeedsBody {
			r.startAfterBody()
		} else {
			r.start(step)
		}
		return false
	}
	verdict := h.Check.Verdict()
	if !verdict.Pass {
		refuse(host, h.Call.Request.Headers, &verdict)
		return false
	}
	admit(host, &h.Call.Request, &verdict)
	if len(verdict.Response) > 0 {
		host.Follow(&Stream{Module: m, host: host, sent: h.Call.Request.Headers, response: verdict.Response, flows: [2]flow{{open: true}}})
	}
	return true
}

// fail refuses a request that no goroutine has taken over.
func (m *Module) fail(host Host, x *exchange.Exchange, cause error) {
	verdict := pep.Verdict{Code: pep.Misconfigured, Detail: proxy.OwnFault}
	_ = panics.Catch(m.logger, "ending a check", func() {
		if x.Check != nil {
			x.Check.Abort(cause)
			verdict.RequestID = x.Check.Verdict().RequestID
		}
		x.Close()
	})
	if panics.Catch(m.logger, "refusing a request", func() { host.Reply(x.Call.Refuse(verdict).Reply) }) != nil {
		// Envoy would send the headers on with the first piece of the body that nobody holds.
		host.Follow(&Stream{Module: m, over: true})
	}
}

func (h *head) read(host Host, last bool) {
	request := &h.Call.Request
	all := host.Headers(Request, h.headers[:0])
	request.Time, request.Headers = time.Now(), all[:0]
	for _, header := range all {
		switch header.Name {
		case ":method":
			request.Method = header.Value
		case ":scheme":
			request.Scheme = header.Value
		case ":authority":
			request.Host = header.Value
		case ":path":
			request.Target = header.Value
		default:
			if header.Name != "" && header.Name[0] != ':' {
				request.Headers = append(request.Headers, header)
			}
		}
	}
	request.TraceParent, request.TraceState = request.Headers.Get("traceparent"), request.Headers.Get("tracestate")

	peer := host.Peer()
	address, _ := netip.ParseAddrPort(peer.Address) // The zero address stands for an unknown one.
	request.Source, request.Peer = address.Addr().Unmap(), cmp.Or(peer.URI, peer.DNS, peer.Subject)
	request.PeerThumbprint = codec.Thumbprint(peer.Digest)
	h.Call.HidesMetadata = true
	h.DescribeBody(last)
}

// configure lays the route's configuration over the filter's.
func (h *head) configure(served *served, filter, route *Config) {
	h.Context, h.BodyTimeout = context.Background(), exchange.BodyTimeout
	h.Budget, h.Call.Request.Extensions, h.Call.Unreadable = cmp.Or(filter.budget, served.budget), filter.extensions, filter.err
	if route == nil {
		return
	}
	h.Budget, h.Call.Unreadable = cmp.Or(route.budget, h.Budget), cmp.Or(route.err, filter.err)
	h.Call.Request.Extensions = route.extensions
	if len(filter.extensions) > 0 {
		h.Call.Request.Extensions = maps.Clone(filter.extensions)
		maps.Copy(h.Call.Request.Extensions, route.extensions)
	}
}

// claim counts the copy of a large head that is kept while its check waits.
func (h *head) claim(budget *limit.Budget) {
	if size := h.Call.HeadSize(); size > limit.Free {
		h.Call.Memory = budget.Claim(limit.Owner{Address: h.Call.Request.Source})
		if h.Call.Memory.Grow(size) != nil {
			h.Call.Unreadable = proxy.ErrNoRoom
		}
	}
}

// admit makes the verdict's changes to a request that passes.
func admit(host Host, request *pep.Request, verdict *pep.Verdict) {
	for _, name := range verdict.Remove {
		host.RemoveHeader(Request, name) // Envoy may have one that the check has hidden from the request.
	}
	for _, header := range verdict.Set {
		host.SetHeader(Request, header, false)
	}
	if codec.ForwardsConnection(request) {
		host.SetHeader(Request, codec.PlainUpgrade, false)
	}
	label(host, verdict)
}

// refuse sends the verdict's reply to the caller who sent these headers.
func refuse(host Host, sent pep.Headers, verdict *pep.Verdict) {
	label(host, verdict)
	reply := verdict.Reply
	// Envoy tells a gRPC client OK unless the reply has a grpc-status, which one of MCP or a login lacks.
	if refusal.SpeaksGRPC(sent) && reply.Headers.Get("grpc-status") == "" {
		status := pep.Header{Name: "grpc-status", Value: strconv.Itoa(int(refusal.GRPCStatus(verdict.Code)))}
		reply = &pep.Reply{Status: reply.Status, Headers: append(slices.Clip(reply.Headers), status), Body: reply.Body}
	}
	host.Reply(reply)
}

// label gives the verdict to Envoy's access log and to later filters.
func label(host Host, verdict *pep.Verdict) {
	for _, member := range codec.Labels(verdict) {
		if member[1] != "" {
			host.SetMetadata(member[0], refusal.Text(member[1]))
		}
	}
}

func changeResponse(host Host, set pep.Headers, remove []string) {
	for _, name := range remove {
		host.RemoveHeader(Response, name)
	}
	for i, header := range set {
		host.SetHeader(Response, header, codec.AddsLine(set, i))
	}
}
