package extauthz_test

import (
	"context"
	"fmt"
	"net"
	"net/http"

	authv3 "github.com/envoyproxy/go-control-plane/envoy/service/auth/v3"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/authzen-pep/authzen-pep/extauthz"
	"github.com/authzen-pep/authzen-pep/pep"
)

// readOnly is a checker of one's own.
type readOnly struct{}

func (readOnly) Check(_ context.Context, request *pep.Request) pep.Verdict {
	if request.Method == http.MethodGet {
		return pep.Verdict{Pass: true, Code: pep.Public}
	}
	return pep.Verdict{Code: pep.Denied, Detail: "This site is read-only."}
}

func Example() {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		panic(err)
	}
	server := grpc.NewServer(extauthz.ServerOptions()...)
	extauthz.Register(server, readOnly{})
	go func() { _ = server.Serve(listener) }()
	defer server.Stop()

	// The rest is Envoy's part.
	conn, err := grpc.NewClient(listener.Addr().String(), grpc.WithTransportCredentials(insecure.NewCredentials()))
	if err != nil {
		panic(err)
	}
	defer conn.Close()
	for _, method := range []string{"GET", "DELETE"} {
		response, err := authv3.NewAuthorizationClient(conn).Check(context.Background(), &authv3.CheckRequest{
			Attributes: &authv3.AttributeContext{Request: &authv3.AttributeContext_Request{
				Http: &authv3.AttributeContext_HttpRequest{Method: method, Path: "/documents/7"},
			}},
		})
		if err != nil {
			panic(err)
		}
		if denied := response.GetDeniedResponse(); denied != nil {
			fmt.Println(method, denied.GetBody())
		} else {
			fmt.Println(method, "passes")
		}
	}
	// Output:
	// GET passes
	// DELETE {"status":403,"title":"Forbidden","code":"denied","detail":"This site is read-only.","request_id":""}
}
