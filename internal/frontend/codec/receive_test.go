package codec_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"

	corev3 "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	authv3 "github.com/envoyproxy/go-control-plane/envoy/service/auth/v3"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/experimental"
	"google.golang.org/grpc/mem"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/authzen-pep/authzen-pep/internal/frontend/codec"
	"github.com/authzen-pep/authzen-pep/internal/lib/limit"
)

// receiving sends a message over real gRPC, and has read take it in. So it also
// fails if a release of gRPC stops telling the length of a message beforehand.
func receiving(t *testing.T, message proto.Message, read func(*codec.Receiver) ([]byte, error)) (data []byte, err error) {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	errs := make(chan error, 1)
	server := grpc.NewServer(grpc.UnknownServiceHandler(func(_ any, stream grpc.ServerStream) error {
		receiver := codec.NewReceiver(stream.Context(), stream.RecvMsg)
		size, err := receiver.Next()
		if size != proto.Size(message) {
			t.Errorf("%d bytes were announced, with %v", size, err)
		}
		data, err = read(&receiver)
		errs <- err
		return nil
	}))
	go func() { _ = server.Serve(listener) }()
	defer server.Stop()
	conn, err := grpc.NewClient(listener.Addr().String(), grpc.WithTransportCredentials(insecure.NewCredentials()))
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	_ = conn.Invoke(context.WithoutCancel(t.Context()), "/a/b", message, &emptypb.Empty{}) // There is no reply.
	err = <-errs
	return data, err
}

func TestACheckCanBeReceivedWithoutItsBody(t *testing.T) {
	request := &authv3.AttributeContext_HttpRequest{
		Method: "POST", Path: "/a", Size: 1 << 20, Body: "text", RawBody: make([]byte, 1<<20),
		HeaderMap: &corev3.HeaderMap{Headers: []*corev3.HeaderValue{{Key: "cookie", RawValue: []byte(strings.Repeat("c", 40<<10))}}},
	}
	var unknown []byte // A later Envoy may send fields whose tags take two bytes.
	for _, id := range []protowire.Number{16, 36} {
		unknown = protowire.AppendString(protowire.AppendTag(unknown, id, protowire.BytesType), "/b")
	}
	request.ProtoReflect().SetUnknown(unknown)
	check := &authv3.CheckRequest{Attributes: &authv3.AttributeContext{
		Request: &authv3.AttributeContext_Request{Http: request}, ContextExtensions: map[string]string{"max_body": "9"},
	}}
	withRoom := func(bytes int) func(*codec.Receiver) ([]byte, error) {
		return func(r *codec.Receiver) ([]byte, error) {
			return r.WithoutBody(limit.NewBudget(bytes).Claim(limit.Owner{}))
		}
	}
	expect := func(data []byte, err error) {
		t.Helper()
		var got authv3.CheckRequest
		if err := errors.Join(err, proto.Unmarshal(data, &got)); err != nil || !proto.Equal(&got, check) {
			t.Errorf("got %d bytes, with %v", len(data), err)
		}
	}
	expect(receiving(t, check, (*codec.Receiver).All))
	if _, err := receiving(t, check, withRoom(30<<10)); !errors.Is(err, limit.ErrNoMemory) {
		t.Errorf("with no room for the head: %v", err)
	}
	data, err := receiving(t, check, withRoom(50<<10))
	request.Body, request.RawBody = "", nil
	expect(data, err)
}

// A small message stays in gRPC's buffer, which gRPC's usual pool would hand out again if it were freed.
func TestASmallMessageOutlivesLaterOnes(t *testing.T) {
	for name, pool := range map[string]mem.BufferPool{"usual": mem.DefaultBufferPool(), "ours": codec.Buffers{}} {
		var got [][]byte
		server := grpc.NewServer(experimental.BufferPool(pool), grpc.UnknownServiceHandler(func(_ any, stream grpc.ServerStream) error {
			for receiver := codec.NewReceiver(stream.Context(), stream.RecvMsg); ; {
				if _, err := receiver.Next(); err != nil {
					return nil //nolint:nilerr // The stream has ended.
				}
				data, err := receiver.All()
				if err != nil {
					return err
				}
				got = append(got, data)
				_ = append(data, "spoiled"...)
			}
		}))

		// Frames end anywhere in this stream, so some messages share one and others have two.
		var want [][]byte
		var stream []byte
		for i := range 200 {
			message := bytes.Repeat([]byte{byte(i)}, []int{0, 1, 1500, 4096, 4097, 2500, 3000}[i%7])
			stream = append(binary.BigEndian.AppendUint32(append(stream, 0), uint32(len(message))), message...)
			want = append(want, message)
		}
		post(t, server, stream)
		if !slices.EqualFunc(got, want, bytes.Equal) {
			t.Errorf("with the pool %q, the %d messages are not those that were sent", name, len(got))
		}
	}
}

// post sends the bytes of a stream of messages to a server, and stops that once it has answered.
func post(t *testing.T, server *grpc.Server, stream []byte) {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	go func() { _ = server.Serve(listener) }()
	defer server.GracefulStop()
	transport := &http.Transport{Protocols: new(http.Protocols)}
	transport.Protocols.SetUnencryptedHTTP2(true)
	defer transport.CloseIdleConnections()
	reply, err := (&http.Client{Transport: transport}).Post("http://"+listener.Addr().String()+"/a/b", "application/grpc", bytes.NewReader(stream))
	if err != nil {
		t.Fatal(err)
	}
	reply.Body.Close()
}
