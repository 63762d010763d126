package extproc

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	corev3 "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	extprocv3 "github.com/envoyproxy/go-control-plane/envoy/service/ext_proc/v3"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/internal/apps"
	"github.com/authzen-pep/authzen-pep/internal/engine"
	"github.com/authzen-pep/authzen-pep/internal/frontend/codec"
	"github.com/authzen-pep/authzen-pep/internal/lib/limit"
	"github.com/authzen-pep/authzen-pep/pep"
)

const rules = `
version: 1
identity: [{header: {claims: {sub: x-name}}}]
defaults: {max_body: 100}
rules:
  - {match: {path: /enforced}, access: public, require: ["!has(request.params.op)"]}
  - {match: {path: /shadowed}, access: public, require: ["!has(request.params.op)"], mode: shadow}
  - {match: {path: /filtered}, anonymous: true, filter: {evaluation: {resource: {type: page, id: $item.id}}}}
  - {match: {path: /listed}, access: authenticated, filter: {evaluation: {resource: {type: page, id: $item.id}}}}
`

// site is a server behind an Envoy that fails open, so that only a refusal stops a request.
type site struct {
	rig.Client
	server          *Server
	grpc, rulesFile string
	// sendsLeft counts the replies until one panics.
	sendsLeft atomic.Int32
}

type watchedStream struct {
	grpc.ServerStream
	*site
}

func (w watchedStream) SendMsg(message any) error {
	if w.sendsLeft.Add(-1) == 0 {
		panic("a fault in the server")
	}
	return w.ServerStream.SendMsg(message)
}

// listen starts the server alone, for a test that plays Envoy's part.
func listen(t *testing.T, bodyTimeout time.Duration) *site {
	t.Helper()
	file, quiet := rig.WriteFile(t, t.TempDir(), "rules.yaml", rules), slog.New(slog.DiscardHandler)
	store, err := apps.Load(file, apps.Options{})
	rig.Must(t, err)
	s := &site{server: New(engine.New(engine.Options{Apps: store, Logger: quiet}), rig.Patience, quiet)}
	s.server.bodyTimeout = bodyTimeout
	server := grpc.NewServer(grpc.ForceServerCodecV2(codec.NewCodec()),
		grpc.StreamInterceptor(func(service any, stream grpc.ServerStream, _ *grpc.StreamServerInfo, handle grpc.StreamHandler) error {
			return handle(service, watchedStream{stream, s})
		}))
	s.server.Register(server)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	rig.Must(t, err)
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(server.Stop)
	s.grpc, s.rulesFile = listener.Addr().String(), file
	return s
}

func start(t *testing.T, bodyTimeout time.Duration) *site {
	t.Helper()
	s := listen(t, bodyTimeout)
	s.App = rig.NewApp(t)
	own := rig.Server{GRPC: s.grpc, Env: rig.Env{"PEP_RULES": s.rulesFile}}
	s.Addr = own.Front(t, s.App.Addr, rig.EnvoyOptions{ExtProc: true, FailOpen: true}).Listeners[0]
	return s
}

const (
	formType   = "application/x-www-form-urlencoded"
	uploadType = "multipart/form-data; boundary=cut"
	fieldStart = "--cut\r\nContent-Disposition: form-data; name=\"note\"\r\n\r\nx"
)

// begin sends a POST with this length, and only the start of its body.
func (s *site) begin(t *testing.T, target, contentType string, length int, start string) *rig.Conn {
	t.Helper()
	return s.Open(t, fmt.Sprintf("POST %s HTTP/1.1\r\nHost: app\r\nContent-Type: %s\r\nContent-Length: %d\r\n\r\n%s", target, contentType, length, start))
}

func TestAPanicEndsInARefusal(t *testing.T) {
	t.Parallel()
	s := start(t, rig.Patience)
	s.sendsLeft.Store(1)
	s.Get(t, "/enforced").Refused(t, pep.Misconfigured)
	for sends := range int32(2) { // These ask for the body, and pass the headers on.
		s.sendsLeft.Store(sends + 1)
		s.Post(t, "/enforced", formType, "a=1").Refused(t, pep.Misconfigured)
	}
	s.Post(t, "/enforced", formType, "a=1").Passed(t)
}

func TestABodyThatIsLateIsRefused(t *testing.T) {
	t.Parallel()
	s := start(t, 50*time.Millisecond)
	s.begin(t, "/enforced", formType, 8, "a=1").Response(t).Refused(t, pep.BadRequest)
	s.begin(t, "/enforced", uploadType, 1000, fieldStart).Response(t).Refused(t, pep.BadRequest)

	for contentType, start := range map[string]string{formType: "a=1", uploadType: fieldStart} {
		rest := strings.Repeat("x", len(start))
		conn := s.begin(t, "/shadowed", contentType, 2*len(start), start)
		rig.Eventually(t, "shadow mode to pass the request on", func() bool { return conn.Seen() != nil })
		_, err := io.WriteString(conn, rest)
		rig.Must(t, err)
		if seen := conn.Response(t).Passed(t); seen.Body != start+rest {
			t.Errorf("the app got %q", seen.Body)
		}
	}
}

func TestABodyIsFetchedOnlyWithAPlace(t *testing.T) {
	t.Parallel()
	s := start(t, rig.Patience)
	budget, upload := s.server.engine.Budget(), fieldStart+strings.Repeat("x", 200)+"\r\n--cut--\r\n"
	rig.Must(t, budget.Bodies.Take(limit.Owner{}, budget.Places))
	s.Get(t, "/enforced").Passed(t)
	s.Post(t, "/listed", formType, "a=1", "X-Name: alice").Refused(t, pep.Overloaded)
	for contentType, body := range map[string]string{formType: "a=1", uploadType: upload} {
		s.Post(t, "/enforced", contentType, body).Refused(t, pep.Overloaded)
		if seen := s.Post(t, "/shadowed", contentType, body).Passed(t); seen.Body != body {
			t.Errorf("in shadow mode the app got %q", seen.Body)
		}
	}

	budget.Bodies.Return(limit.Owner{}, budget.Places)
	s.Post(t, "/enforced", formType, "a=1").Passed(t)
	s.Post(t, "/enforced", formType, "op=1").Refused(t, pep.RequirementFailed)
	rig.Eventually(t, "the places to be given back", func() bool { return budget.Bodies.Taken() == 0 })
}

func TestStopRefusesWhatIsStillComing(t *testing.T) {
	t.Parallel()
	s := start(t, rig.Patience)
	held := []*rig.Conn{s.begin(t, "/enforced", formType, 8, "a=1"), s.begin(t, "/shadowed", formType, 8, "a=1")}
	rig.Eventually(t, "the starts of both bodies", func() bool { return s.server.engine.Budget().Taken() == 2*len("a=1") })
	upload := s.begin(t, "/enforced", uploadType, 1000, strings.Replace(fieldStart, `"note"`, `"f"; filename="a"`, 1))
	rig.Eventually(t, "the app to get the upload's start", func() bool { return upload.Seen() != nil })

	s.server.Stop()
	for _, conn := range held {
		conn.Response(t).Refused(t, pep.Overloaded)
	}
	if got := upload.Response(t); got.Code() != pep.Overloaded {
		t.Errorf("the upload got %s", got)
	}
}

// Envoy sends none of these, so the test plays its part.
func TestNoStreamEndsCleanlyWithoutAVerdict(t *testing.T) {
	t.Parallel()
	conn, err := grpc.NewClient(listen(t, rig.Patience).grpc, grpc.WithTransportCredentials(insecure.NewCredentials()))
	rig.Must(t, err)
	defer conn.Close()
	var lines []*corev3.HeaderValue
	for name, value := range map[string]string{":method": "POST", ":authority": "app", ":path": "/enforced", "content-type": formType} {
		lines = append(lines, &corev3.HeaderValue{Key: name, RawValue: []byte(value)})
	}
	head := &extprocv3.ProcessingRequest{Request: &extprocv3.ProcessingRequest_RequestHeaders{RequestHeaders: &extprocv3.HttpHeaders{Headers: &corev3.HeaderMap{Headers: lines}}}}
	piece := &extprocv3.ProcessingRequest{Request: &extprocv3.ProcessingRequest_RequestBody{RequestBody: &extprocv3.HttpBody{Body: []byte("a=1")}}}
	response := &extprocv3.ProcessingRequest{Request: &extprocv3.ProcessingRequest_ResponseHeaders{}}
	observed, garbage := proto.CloneOf(head), new(emptypb.Empty)
	observed.ObservabilityMode = true
	garbage.ProtoReflect().SetUnknown([]byte("\x12\x7f"))

	for name, c := range map[string]struct {
		messages []any
		status   int // It is zero where the stream must fail.
	}{
		"nothing":            {},
		"half a body":        {messages: []any{head, piece}},
		"garbage":            {[]any{garbage}, http.StatusBadRequest},
		"garbage for a body": {[]any{head, garbage}, http.StatusBadRequest},
		"a body alone":       {[]any{piece}, http.StatusInternalServerError},
		"an early response":  {[]any{head, response}, http.StatusInternalServerError},
		"observability mode": {[]any{observed}, http.StatusInternalServerError},
	} {
		ctx, cancel := context.WithTimeout(t.Context(), rig.Patience)
		stream, err := extprocv3.NewExternalProcessorClient(conn).Process(ctx)
		rig.Must(t, err)
		for _, message := range c.messages {
			rig.Must(t, stream.SendMsg(message))
		}
		rig.Must(t, stream.CloseSend())
		refused := 0
		for err == nil {
			var reply *extprocv3.ProcessingResponse
			reply, err = stream.Recv()
			refused += int(reply.GetImmediateResponse().GetStatus().GetCode())
			if reply.GetRequestHeaders() != nil {
				t.Errorf("%s: the request passed", name)
			}
		}
		cancel()
		if refused != c.status || c.status == 0 && status.Code(err) != codes.Aborted {
			t.Errorf("%s: the status is %d, and the stream ended with %v", name, refused, err)
		}
	}
}

func TestInACrowdAHeadMustComeInTime(t *testing.T) {
	t.Parallel()
	s := start(t, rig.Patience)
	for crowded := false; !crowded; {
		_, crowded, _ = s.server.engine.Budget().Arrivals.Enter(func() string { return "another connection" })
	}
	s.Post(t, "/enforced", formType, "a=1").Passed(t)

	conn, err := grpc.NewClient(s.grpc, grpc.WithTransportCredentials(insecure.NewCredentials()))
	rig.Must(t, err)
	defer conn.Close()
	ctx, cancel := context.WithTimeout(metadata.AppendToOutgoingContext(t.Context(), timeoutKey, "20ms"), rig.Patience/4)
	defer cancel()
	stream, err := extprocv3.NewExternalProcessorClient(conn).Process(ctx)
	rig.Must(t, err)
	reply, err := stream.Recv()
	rig.Must(t, err)
	if got := reply.GetImmediateResponse().GetStatus().GetCode(); got != http.StatusServiceUnavailable {
		t.Errorf("got %v", reply)
	}
}

func TestTheFieldsOfAnUploadStayInTheBudgetUntilItEnds(t *testing.T) {
	t.Parallel()
	s := start(t, rig.Patience)
	fields := strings.Repeat(fieldStart+"\r\n", 50)
	file, end := strings.Replace(fieldStart, `"note"`, `"f"; filename="a"`, 1)+strings.Repeat("x", 100<<10), "\r\n--cut--\r\n"
	conn := s.begin(t, "/enforced", uploadType, len(fields+file+end), fields+file)
	budget := s.server.engine.Budget()
	rig.Eventually(t, "the budget to hold the fields, and not the file", func() bool {
		return conn.Seen() != nil && len(conn.Seen().Body) > 90<<10 && budget.Taken() > len(fields) && budget.Taken() < 2*len(fields)
	})
	_, err := io.WriteString(conn, end)
	rig.Must(t, err)
	conn.Response(t).Passed(t)
	rig.Eventually(t, "the budget to be free", func() bool { return budget.Taken() == 0 })
}
