package server

import (
	"context"
	"io"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	authv3 "github.com/envoyproxy/go-control-plane/envoy/service/auth/v3"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/pep"
)

// caller asks the server over gRPC with no proxy in between.
type caller struct{ *grpc.ClientConn }

func dial(t *testing.T, address string, options ...grpc.DialOption) caller {
	t.Helper()
	conn, err := grpc.NewClient(address, append([]grpc.DialOption{grpc.WithTransportCredentials(insecure.NewCredentials())}, options...)...)
	rig.Must(t, err)
	t.Cleanup(func() { conn.Close() })
	return caller{conn}
}

// ask returns the code of a GET, or the text of a gRPC error.
func (c caller) ask(ctx context.Context, path, token string) pep.Code {
	request := &authv3.AttributeContext_HttpRequest{Method: http.MethodGet, Scheme: "http", Host: "docs.test", Path: path}
	if token != "" {
		request.Headers = map[string]string{"authorization": "Bearer " + token}
	}
	ctx, cancel := context.WithTimeout(ctx, rig.Patience)
	defer cancel()
	response, err := authv3.NewAuthorizationClient(c).Check(ctx, &authv3.CheckRequest{
		Attributes: &authv3.AttributeContext{Request: &authv3.AttributeContext_Request{Http: request}},
	})
	if err != nil {
		return pep.Code(err.Error())
	}
	return pep.Code(response.GetDynamicMetadata().GetFields()["code"].GetStringValue())
}

func (c caller) expect(t *testing.T, path, token string, want pep.Code) {
	t.Helper()
	if got := c.ask(t.Context(), path, token); got != want {
		t.Fatalf("%s: got %s, want %s", path, got, want)
	}
}

// admin sends a line such as "GET /status" to the admin listener.
func admin(t *testing.T, s *rig.Server, line, body string, headers ...string) *rig.Response {
	t.Helper()
	method, target, _ := strings.Cut(line, " ")
	return rig.Client{Addr: s.Admin}.Do(t, rig.Request{Method: method, Target: target, Body: body, Headers: headers})
}

// traffic keeps GETs going to url until the function that it returns is called.
// Each must get a 200, and the function returns how many did.
func traffic(t *testing.T, url string) (stop func() int64) {
	ctx, cancel := context.WithCancel(t.Context())
	client := &http.Client{Transport: new(http.Transport), Timeout: rig.Patience}
	var (
		senders  sync.WaitGroup
		answered atomic.Int64
	)
	for range 2 {
		senders.Go(func() {
			for ; ctx.Err() == nil; time.Sleep(5 * time.Millisecond) {
				response, err := client.Get(url)
				if err != nil {
					t.Errorf("a request was lost: %v", err)
					return
				}
				body, _ := io.ReadAll(response.Body)
				if response.Body.Close(); response.StatusCode != http.StatusOK {
					t.Errorf("a request got %d %s", response.StatusCode, body)
					return
				}
				answered.Add(1)
			}
		})
	}
	stop = func() int64 {
		cancel()
		senders.Wait()
		client.CloseIdleConnections()
		return answered.Load()
	}
	t.Cleanup(func() { stop() })
	return stop
}

func awaitLog(t *testing.T, s *rig.Server, text string) {
	t.Helper()
	rig.Eventually(t, "the log to say "+text, func() bool { return strings.Contains(s.Stderr(), text) })
}
