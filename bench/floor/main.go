// Command floor is the baseline of the benchmark: an ext_authz server that
// passes every request, with gRPC and the garbage collector tuned for speed.
package main

import (
	"context"
	"log"
	"log/slog"
	"net"
	"runtime/debug"

	authv3 "github.com/envoyproxy/go-control-plane/envoy/service/auth/v3"
	"google.golang.org/genproto/googleapis/rpc/status"
	"google.golang.org/grpc"
)

type passAll struct{ reply *authv3.CheckResponse }

func (p passAll) Check(context.Context, *authv3.CheckRequest) (*authv3.CheckResponse, error) {
	return p.reply, nil
}

func main() {
	debug.SetGCPercent(800)
	server := grpc.NewServer(grpc.NumStreamWorkers(32), grpc.StaticStreamWindowSize(1<<20), grpc.StaticConnWindowSize(16<<20))
	authv3.RegisterAuthorizationServer(server, passAll{&authv3.CheckResponse{Status: &status.Status{}}})
	listener, err := new(net.ListenConfig).Listen(context.Background(), "tcp", "127.0.0.1:0")
	if err != nil {
		log.Fatal(err)
	}
	slog.Info("listening", "grpc", listener.Addr())
	log.Fatal(server.Serve(listener))
}
