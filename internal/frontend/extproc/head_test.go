package extproc

import (
	"context"
	"net/http"
	"strings"
	"testing"

	corev3 "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	extprocv3 "github.com/envoyproxy/go-control-plane/envoy/service/ext_proc/v3"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/internal/lib/limit"
)

// headOf returns the first message of a request, with further header lines such as "upgrade: websocket".
func headOf(method, path string, lines ...string) *extprocv3.ProcessingRequest {
	headers := &corev3.HeaderMap{}
	for _, line := range append(lines, ":method: "+method, ":authority: app", ":path: "+path) {
		name, value, _ := strings.Cut(line, ": ")
		headers.Headers = append(headers.Headers, &corev3.HeaderValue{Key: name, RawValue: []byte(value)})
	}
	return &extprocv3.ProcessingRequest{Request: &extprocv3.ProcessingRequest_RequestHeaders{RequestHeaders: &extprocv3.HttpHeaders{Headers: headers}}}
}

// wantRefusal plays Envoy's part, and expects a refusal whose body has this text.
func (s *site) wantRefusal(t *testing.T, status int, text string, messages ...*extprocv3.ProcessingRequest) {
	t.Helper()
	conn, err := grpc.NewClient(s.grpc, grpc.WithTransportCredentials(insecure.NewCredentials()))
	rig.Must(t, err)
	defer conn.Close()
	ctx, cancel := context.WithTimeout(t.Context(), rig.Patience)
	defer cancel()
	stream, err := extprocv3.NewExternalProcessorClient(conn).Process(ctx)
	rig.Must(t, err)
	for _, message := range messages {
		_ = stream.Send(message) // The server may have refused already.
	}
	rig.Must(t, stream.CloseSend())
	var refusal *extprocv3.ImmediateResponse
	for refusal == nil {
		reply, err := stream.Recv()
		rig.Must(t, err)
		refusal = reply.GetImmediateResponse()
	}
	if int(refusal.GetStatus().GetCode()) != status || !strings.Contains(string(refusal.GetBody()), text) {
		t.Errorf("got %v", refusal)
	}
}

func TestWhatAStreamCannotBeTrustedWithIsRefused(t *testing.T) {
	t.Parallel()
	s := listen(t, rig.Patience)
	t.Run("a response to an upload that has not passed", func(t *testing.T) {
		response := &extprocv3.ProcessingRequest{Request: &extprocv3.ProcessingRequest_ResponseHeaders{}}
		s.wantRefusal(t, http.StatusInternalServerError, "as expected", headOf("POST", "/enforced", "content-type: "+uploadType, "content-length: 1000"), response)
	})
	t.Run("a tunnel whose response is to be filtered", func(t *testing.T) {
		s.wantRefusal(t, http.StatusInternalServerError, "would have to be filtered", headOf("GET", "/filtered", "upgrade: websocket"))
	})
	t.Run("a large first message, when memory is full", func(t *testing.T) {
		for s.server.engine.Budget().Claim(limit.Owner{}).Grow(limit.Free) == nil {
			continue
		}
		head := headOf("GET", "/enforced")
		head.ProtoReflect().SetUnknown(protowire.AppendBytes(protowire.AppendTag(nil, 1000, protowire.BytesType), make([]byte, 2*limit.Free)))
		s.wantRefusal(t, http.StatusServiceUnavailable, "overloaded", head)
	})
}
