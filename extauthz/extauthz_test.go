package extauthz_test

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"strconv"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	corev3 "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	authv3 "github.com/envoyproxy/go-control-plane/envoy/service/auth/v3"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/test/bufconn"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/emptypb"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/authzen-pep/authzen-pep/extauthz"
	"github.com/authzen-pep/authzen-pep/pep"
)

type checker func(context.Context, *pep.Request) pep.Verdict

func (c checker) Check(ctx context.Context, request *pep.Request) pep.Verdict { return c(ctx, request) }

func always(verdict pep.Verdict) checker {
	return func(context.Context, *pep.Request) pep.Verdict { return verdict }
}

// proxy plays Envoy, over a connection in memory so that a test can own the clock.
type proxy struct{ *grpc.ClientConn }

func connect(t *testing.T, c checker, options ...grpc.ServerOption) proxy {
	t.Helper()
	listener, server := bufconn.Listen(1<<20), grpc.NewServer(options...)
	extauthz.Register(server, c)
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(server.Stop)
	conn, err := grpc.NewClient("passthrough:memory", grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) { return listener.DialContext(ctx) }))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	return proxy{conn}
}

// ask returns the code of a refusal, or "pass". Anything that can fail open fails the test.
func (p proxy) ask(ctx context.Context, t *testing.T, request proto.Message) string {
	t.Helper()
	var response authv3.CheckResponse
	if err := p.Invoke(ctx, authv3.Authorization_Check_FullMethodName, request, &response); err != nil {
		t.Fatal(err)
	}
	switch code := response.GetStatus().GetCode(); {
	case code == 0 && response.GetOkResponse() != nil:
		return "pass"
	case code == 0 || response.GetDeniedResponse() == nil:
		t.Fatalf("neither a pass nor a refusal: %v", &response)
	}
	return response.GetDynamicMetadata().GetFields()["code"].GetStringValue()
}

func check(http *authv3.AttributeContext_HttpRequest) *authv3.CheckRequest {
	return &authv3.CheckRequest{Attributes: &authv3.AttributeContext{Request: &authv3.AttributeContext_Request{Http: http}}}
}

func get(path string) *authv3.CheckRequest {
	return check(&authv3.AttributeContext_HttpRequest{Method: "GET", Path: path})
}

func encoded(data []byte) proto.Message {
	message := new(emptypb.Empty)
	message.ProtoReflect().SetUnknown(data)
	return message
}

func TestACheckerMayKeepItsRequestsBody(t *testing.T) {
	kept := make(chan *pep.Request, 1)
	connect(t, func(_ context.Context, r *pep.Request) pep.Verdict {
		kept <- r
		return pep.Verdict{}
	}).ask(t.Context(), t, check(&authv3.AttributeContext_HttpRequest{Method: "POST", Path: "/", Body: "kept", Size: 4}))
	if r := <-kept; string(r.Body) != "kept" {
		t.Errorf("after its check the request is %+v", r)
	}
}

func TestNoCheckFails(t *testing.T) {
	pass := always(pep.Verdict{Pass: true, Code: pep.Permitted})
	valid, _ := proto.Marshal(get("/caf?"))
	for name, c := range map[string]struct {
		checker checker
		request proto.Message
		want    string
	}{
		"zero verdict":            {always(pep.Verdict{}), get("/"), "denied"},
		"a code alone":            {always(pep.Verdict{Code: pep.Permitted}), get("/"), "denied"},
		"panic":                   {func(context.Context, *pep.Request) pep.Verdict { panic("on purpose") }, get("/"), "misconfigured"},
		"no HTTP part":            {pass, &authv3.CheckRequest{}, "no_rule"},
		"no HTTP part, shadowed":  {always(pep.Verdict{Pass: true, Code: pep.NoRule}), &authv3.CheckRequest{}, "pass"},
		"not protobuf":            {pass, encoded(valid[:len(valid)-1]), "bad_request"},
		"not UTF-8, in":           {pass, encoded(bytes.Replace(valid, []byte("?"), []byte("\xe9"), 1)), "pass"},
		"not UTF-8, in a refusal": {always(pep.Verdict{Code: pep.StepUp, Detail: "\xe9", Subject: "\xe9", Response: pep.Headers{{Name: "a", Value: "\xe9"}}}), get("/"), "step_up"},
		"not UTF-8, in metadata":  {always(pep.Verdict{Pass: true, Code: "\xe9", Rule: "\xe9"}), get("/"), "pass"},
		"not UTF-8, in a header":  {always(pep.Verdict{Pass: true, Set: pep.Headers{{Name: "a", Value: "\xe9"}}}), get("/"), "misconfigured"},
		"a split header":          {always(pep.Verdict{Pass: true, Response: pep.Headers{{Name: "a", Value: "\r\nb: c"}}}), get("/"), "misconfigured"},
		"a reply with status 200": {always(pep.Verdict{Code: pep.NoRule, Reply: &pep.Reply{Status: 200}}), get("/"), "no_rule"},
		"a reply with no status":  {always(pep.Verdict{Reply: &pep.Reply{}}), get("/"), "misconfigured"},
		"not UTF-8, in a reply":   {always(pep.Verdict{Reply: &pep.Reply{Status: 403, Body: "\xe9"}}), get("/"), "misconfigured"},
		"a reply's split header":  {always(pep.Verdict{Reply: &pep.Reply{Status: 403, Headers: pep.Headers{{Name: "a", Value: "\r\nb: c"}}}}), get("/"), "misconfigured"},
		"16 MiB of body": {
			func(_ context.Context, r *pep.Request) pep.Verdict {
				return pep.Verdict{Code: pep.Code(strconv.Itoa(len(r.Body)))}
			},
			check(&authv3.AttributeContext_HttpRequest{Method: "PUT", RawBody: make([]byte, 16<<20)}), "16777216",
		},
	} {
		t.Run(name, func(t *testing.T) {
			if got := connect(t, c.checker, extauthz.ServerOptions()...).ask(t.Context(), t, c.request); got != c.want {
				t.Errorf("got %s, want %s", got, c.want)
			}
		})
	}
}

func TestWorksOnAStockServerWithAnInterceptor(t *testing.T) {
	methods := make(chan string, 1)
	p := connect(t, readOnly{}.Check, grpc.UnaryInterceptor(func(ctx context.Context, in any, info *grpc.UnaryServerInfo, next grpc.UnaryHandler) (any, error) {
		methods <- info.FullMethod
		return next(ctx, in)
	}))
	if got := p.ask(t.Context(), t, get("/")); got != "pass" || len(methods) != 1 {
		t.Errorf("got %s, intercepted %d", got, len(methods))
	}
}

func TestRefusesAMarginBeforeTheDeadline(t *testing.T) {
	const ms = time.Millisecond
	for timeout, want := range map[time.Duration]time.Duration{20 * ms: 10 * ms, 200 * ms: 180 * ms, 10 * time.Minute: 30 * time.Second, 0: 30 * time.Second} {
		synctest.Test(t, func(t *testing.T) {
			p := connect(t, func(ctx context.Context, _ *pep.Request) pep.Verdict {
				<-ctx.Done()
				return pep.Verdict{Code: pep.PDPUnavailable}
			}, extauthz.ServerOptions()...)
			ctx, begin := t.Context(), time.Now()
			if timeout > 0 {
				var cancel func()
				ctx, cancel = context.WithTimeout(ctx, timeout)
				defer cancel()
			}
			if got := p.ask(ctx, t, get("/")); got != "pdp_unavailable" || time.Since(begin) != want {
				t.Errorf("timeout %v: %s after %v", timeout, got, time.Since(begin))
			}
		})
	}
}

func TestOnlyChecksThatWaitTakeOneOfTheThousandPlaces(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		release := make(chan struct{})
		p := connect(t, func(ctx context.Context, r *pep.Request) pep.Verdict {
			if r.Target == "/wait" {
				select {
				case <-ctx.Done():
				case <-release:
				}
			}
			return pep.Verdict{Code: pep.Code(fmt.Sprint(ctx.Err()))}
		}, extauthz.ServerOptions()...)
		expect := func(path string, want error) {
			if got := p.ask(t.Context(), t, get(path)); got != fmt.Sprint(want) {
				t.Errorf("%s: the context has %s, want %v", path, got, want)
			}
		}
		for range 2 { // The second round needs the places of the first.
			var waiting sync.WaitGroup
			for range 1000 {
				waiting.Go(func() { expect("/wait", nil) })
			}
			synctest.Wait()
			expect("/", nil)
			expect("/wait", context.Canceled)
			for range 1000 {
				release <- struct{}{}
			}
			waiting.Wait()
		}
	})
}

func TestEnvoysSpanIsPreferred(t *testing.T) {
	p := connect(t, func(_ context.Context, r *pep.Request) pep.Verdict {
		return pep.Verdict{Code: pep.Code(r.TraceParent + "/" + r.TraceState)}
	})
	request := check(&authv3.AttributeContext_HttpRequest{Method: "GET", Headers: map[string]string{"traceparent": "client", "tracestate": "a=1"}})
	if got := p.ask(t.Context(), t, request); got != "client/a=1" {
		t.Errorf("without metadata: %s", got)
	}
	if got := p.ask(metadata.AppendToOutgoingContext(t.Context(), "traceparent", "envoy", "tracestate", "b=2"), t, request); got != "envoy/b=2" {
		t.Errorf("with metadata: %s", got)
	}
}

type registrar struct{ handler grpc.MethodHandler }

func (r *registrar) RegisterService(service *grpc.ServiceDesc, _ any) {
	r.handler = service.Methods[0].Handler
}

// BenchmarkCheck measures this package's part of a check with 13 headers, one of them set.
func BenchmarkCheck(b *testing.B) {
	headers := &corev3.HeaderMap{Headers: []*corev3.HeaderValue{{Key: "authorization", RawValue: make([]byte, 700)}}}
	for i := range 12 {
		headers.Headers = append(headers.Headers, &corev3.HeaderValue{Key: "x-header-" + strconv.Itoa(i), RawValue: []byte("a value of usual length")})
	}
	request := check(&authv3.AttributeContext_HttpRequest{Method: "GET", Path: "/documents/7", Host: "docs.example.com", HeaderMap: headers})
	request.Attributes.Request.Time = timestamppb.Now()
	data, _ := proto.Marshal(request)
	var server registrar
	extauthz.Register(&server, always(pep.Verdict{
		Pass: true, Code: pep.Permitted, Rule: "read", Subject: "alice", Cache: "hit",
		Set: pep.Headers{{Name: "x-user", Value: "alice"}}, Remove: []string{"x_user", "x.user"},
	}))
	receive := func(message any) error {
		message.(proto.Message).ProtoReflect().SetUnknown(bytes.Clone(data))
		return nil
	}
	b.ReportAllocs()
	for b.Loop() {
		if _, err := server.handler(nil, b.Context(), receive, nil); err != nil {
			b.Fatal(err)
		}
	}
}
