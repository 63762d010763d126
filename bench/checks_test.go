//go:build extended

package bench

import (
	"context"
	"fmt"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	corev3 "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	authv3 "github.com/envoyproxy/go-control-plane/envoy/service/auth/v3"
	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
)

const callers = 16

// traffic says what the nth request is.
type traffic func(n int) (token string, document int)

// among cycles through every pair of these tokens and so many documents.
func among(tokens []string, documents int) traffic {
	return func(n int) (string, int) { return tokens[n%len(tokens)], n / len(tokens) % documents }
}

// clientHeaders, with the token and what Envoy adds, make 13 headers.
var clientHeaders = [][2]string{
	{"user-agent", "Mozilla/5.0 (X11; Linux x86_64; rv:140.0) Gecko/20100101 Firefox/140.0"},
	{"accept", "application/json"},
	{"accept-language", "en-GB,en;q=0.5"},
	{"accept-encoding", "gzip, deflate, br"},
	{"traceparent", "00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01"},
}

// newCheck is a check as Envoy sends it under the printed bootstrap. With body,
// it is a POST of 1 KiB of JSON. A token that is no bearer token is a login's cookie.
func newCheck(token string, document int, body bool) *authv3.CheckRequest {
	id, credential := strconv.Itoa(document), "authorization"
	if !strings.HasPrefix(token, "Bearer ") {
		credential = "cookie"
	}
	http := &authv3.AttributeContext_HttpRequest{
		Id: "1234567890123456789", Method: "GET", Scheme: "http", Host: "docs.example.com", Path: "/documents/" + id,
		Protocol: "HTTP/1.1", HeaderMap: &corev3.HeaderMap{},
	}
	add := func(lines ...[2]string) {
		for _, line := range lines {
			http.HeaderMap.Headers = append(http.HeaderMap.Headers, &corev3.HeaderValue{Key: line[0], RawValue: []byte(line[1])})
		}
	}
	if body {
		http.Method = "POST"
		http.RawBody = []byte(`{"id":"` + id + `","lines":[` + strings.Repeat(`{"item":"A-1001","count":3,"note":"as before"},`, 21) + `{}]}`)
		add([2]string{"content-type", "application/json"}, [2]string{"x-envoy-auth-partial-body", "false"})
	}
	add([][2]string{
		{":authority", http.Host},
		{":path", http.Path},
		{":method", http.Method},
		{":scheme", http.Scheme},
		{credential, token},
		{"x-forwarded-for", "127.0.0.1"},
		{"x-forwarded-proto", "http"},
		{"x-request-id", "5f0c7c1e-8a53-4b0e-9d2c-3f6f1b7a9e10"},
	}...)
	add(clientHeaders...)
	peer := &authv3.AttributeContext_Peer{Address: &corev3.Address{Address: &corev3.Address_SocketAddress{
		SocketAddress: &corev3.SocketAddress{Address: "127.0.0.1", PortSpecifier: &corev3.SocketAddress_PortValue{PortValue: 40000}},
	}}}
	return &authv3.CheckRequest{Attributes: &authv3.AttributeContext{
		Source: peer, Destination: peer, Request: &authv3.AttributeContext_Request{Time: timestamppb.Now(), Http: http},
	}}
}

// checker plays Envoy's part.
type checker struct {
	clients []authv3.AuthorizationClient
	body    bool
}

func dial(t *testing.T, server *rig.Server, connections int) *checker {
	c := &checker{}
	for range connections {
		connection, err := grpc.NewClient(server.GRPC, grpc.WithTransportCredentials(insecure.NewCredentials()),
			grpc.WithStaticStreamWindowSize(1<<20), grpc.WithStaticConnWindowSize(16<<20))
		rig.Must(t, err)
		t.Cleanup(func() { connection.Close() })
		c.clients = append(c.clients, authv3.NewAuthorizationClient(connection))
	}
	return c
}

// send makes the checks from up to to. Each must pass, with this cache status unless that is empty.
func (c *checker) send(t *testing.T, requests traffic, from, to int, cache string) {
	rig.Must(t, closedLoop(t.Context(), to-from, func(ctx context.Context, n int) error {
		ctx, cancel := context.WithTimeout(ctx, rig.Patience)
		defer cancel()
		token, document := requests(from + n)
		reply, err := c.clients[n%len(c.clients)].Check(ctx, newCheck(token, document, c.body))
		if err == nil && (reply.GetStatus().GetCode() != 0 || cache != "" && reply.GetDynamicMetadata().GetFields()["cache"].GetStringValue() != cache) {
			return fmt.Errorf("check %d was to pass as a %s: %v", from+n, cache, reply)
		}
		return err
	}))
}

// closedLoop makes count calls. Each caller starts one as soon as its last has ended.
func closedLoop(ctx context.Context, count int, call func(context.Context, int) error) error {
	var next atomic.Int64
	group, ctx := errgroup.WithContext(ctx)
	for range callers {
		group.Go(func() error {
			for n := int(next.Add(1)) - 1; n < count; n = int(next.Add(1)) - 1 {
				if err := call(ctx, n); err != nil {
					return err
				}
			}
			return nil
		})
	}
	return group.Wait()
}
