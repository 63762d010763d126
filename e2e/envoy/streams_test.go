package envoy_test

import (
	"io"
	"net/http"
	"strings"
	"testing"

	"golang.org/x/net/websocket"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/health"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/reflection"
	reflectionpb "google.golang.org/grpc/reflection/grpc_reflection_v1"
	"google.golang.org/grpc/status"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/pep"
)

// Every stream lies below a rule that reads bodies.
const streamRules = preamble + `
defaults:
  headers: {x-user: $token.sub}
rules:
  - match: {path: "/{rest...}"}
    evaluation: {context: {op: $request.params.?op}}
  - match: {path: /chat}
  - match: {methods: [PUT], path: "/files/{name}"}
`

func startStreams(t *testing.T) *rig.Stack {
	t.Helper()
	s := rig.Start(t, rig.Options{Rules: streamRules, Envoy: rig.EnvoyOptions{FailOpen: true}})
	s.PDP.Decide(permitAlice)
	return s
}

func TestUploadsAreNotBuffered(t *testing.T) {
	t.Parallel()
	s := startStreams(t)
	head := " HTTP/1.1\r\nHost: app\r\nTransfer-Encoding: chunked\r\n"
	s.Open(t, "PUT /files/a"+head+s.Bearer(t, "bob")+"\r\n\r\n").Response(t).Refused(t, pep.Denied)

	conn := s.Open(t, "PUT /files/a"+head+s.Bearer(t, "alice")+"\r\n\r\n"+chunk("start"))
	rig.Eventually(t, "the app to get the start", func() bool { return conn.Seen() != nil && conn.Seen().Body == "start" })
	rest := strings.Repeat("x", 3<<20)
	if _, err := io.WriteString(conn, chunk(rest)+chunk("")); err != nil {
		t.Fatal(err)
	}
	if seen := conn.Response(t).Passed(t); seen.Body != "start"+rest {
		t.Errorf("the app got %d bytes", len(seen.Body))
	}
}

func TestWebSockets(t *testing.T) {
	t.Parallel()
	s := startStreams(t)
	s.App.Handle(websocket.Handler(func(conn *websocket.Conn) { _, _ = io.Copy(conn, conn) }))
	handshake := []string{"Connection: upgrade, x-user", "Upgrade: websocket", "Origin: http://app", "Sec-WebSocket-Version: 13", "Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA=="}
	for _, path := range []string{"/chat", "/buffered"} {
		s.Get(t, path, handshake...).Refused(t, pep.Unauthenticated)
		s.Get(t, path, append(handshake, s.Bearer(t, "bob"))...).Refused(t, pep.Denied)
		// A later proxy would drop a header that Connection names.
		seen := s.Get(t, path, append(handshake, s.Bearer(t, "alice"))...).Passed(t)
		if seen.Header.Get("X-User") != "alice" || seen.Header.Get("Connection") != "upgrade" {
			t.Errorf("%s: the app got %v", path, seen.Header)
		}

		config, err := websocket.NewConfig("ws://"+s.Addr+path, "http://app")
		if err != nil {
			t.Fatal(err)
		}
		config.Header.Set("Authorization", "Bearer "+s.Token(t, "alice"))
		conn, err := config.DialContext(t.Context())
		if err != nil {
			t.Fatal(err)
		}
		var echo string
		if websocket.Message.Send(conn, "ping") != nil || websocket.Message.Receive(conn, &echo) != nil || echo != "ping" {
			t.Errorf("%s echoed %q", path, echo)
		}
		_ = conn.Close()
	}
}

func TestGRPC(t *testing.T) {
	t.Parallel()
	s := startStreams(t)
	app := grpc.NewServer()
	grpc_health_v1.RegisterHealthServer(app, health.NewServer())
	reflection.Register(app)
	s.App.Handle(app)
	conn, err := grpc.NewClient(s.Addr, grpc.WithTransportCredentials(insecure.NewCredentials()))
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()

	for _, c := range []struct {
		headers []string
		want    codes.Code
	}{
		{nil, codes.Unauthenticated},
		{[]string{"authorization", "Bearer " + s.Token(t, "bob")}, codes.PermissionDenied},
		{[]string{"x-original-url", "/other"}, codes.InvalidArgument},
		{[]string{"authorization", "Bearer " + s.Token(t, "alice")}, codes.OK},
	} {
		ctx := metadata.AppendToOutgoingContext(t.Context(), c.headers...)
		_, err := grpc_health_v1.NewHealthClient(conn).Check(ctx, new(grpc_health_v1.HealthCheckRequest))
		if status.Code(err) != c.want || err != nil && status.Convert(err).Message() == "" {
			t.Errorf("a call: got %v, want %v", err, c.want)
		}
		// The client never ends its side of this stream.
		stream, err := reflectionpb.NewServerReflectionClient(conn).ServerReflectionInfo(ctx)
		for round := 0; err == nil && round < 2; round++ {
			// Recv gives the cause of a failed Send.
			_ = stream.Send(&reflectionpb.ServerReflectionRequest{MessageRequest: new(reflectionpb.ServerReflectionRequest_ListServices)})
			_, err = stream.Recv()
		}
		if status.Code(err) != c.want {
			t.Errorf("a stream: got %v, want %v", err, c.want)
		}
		if seen := s.App.Seen(); (len(seen) > 0) != (c.want == codes.OK) {
			t.Errorf("after %v the app has seen %d calls", c.want, len(seen))
		}
	}
}

func TestGRPCWeb(t *testing.T) {
	t.Parallel()
	s := startStreams(t)
	const frame, kind = "\x00\x00\x00\x00\x04\x0a\x02\xff\xfe", "application/grpc-web+proto"
	if seen := s.Post(t, "/svc.v1.Docs/Get", kind, frame, s.Bearer(t, "alice")).Passed(t); seen.Body != frame {
		t.Errorf("the app got %q", seen.Body)
	}
	s.Post(t, "/svc.v1.Docs/Get", kind, frame, s.Bearer(t, "bob")).Stopped(t, http.StatusForbidden)
}
