package demo

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"

	authv3 "github.com/envoyproxy/go-control-plane/envoy/service/auth/v3"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/pep"
)

// step is a request, and the outcome that its title promises.
type step struct {
	title, user, method, path string
	code                      pep.Code
	cache                     string
}

// reply is what the caller of a step gets.
type reply struct {
	status int
	body   string
}

// tour makes the requests. It fails if one does not end as its title says.
func (s *stack) tour(ctx context.Context, p printer) error {
	send := s.throughEnvoy
	if s.envoy == nil {
		send = s.asEnvoy
	}
	for index, step := range []step{
		{"No token", "", http.MethodGet, "/documents/1", pep.Unauthenticated, "none"},
		{"A permit: alice reads her document", "alice", http.MethodGet, "/documents/1", pep.Permitted, "miss"},
		{"A cache hit: she reads it again, and the PDP is not asked", "alice", http.MethodGet, "/documents/1", pep.Permitted, "hit"},
		{"A denial: bob tries to delete it", "bob", http.MethodDelete, "/documents/1", pep.Denied, "miss"},
	} {
		headers := map[string]string{}
		if step.user != "" {
			headers["authorization"] = "Bearer " + s.tokens[step.user]
		}
		got, err := send(ctx, step, headers)
		if err != nil {
			return fmt.Errorf("%s %s: %w", step.method, step.path, err)
		}
		logged, err := s.nextDecision(ctx)
		if err != nil {
			return err
		}
		p.step(index+1, step, got, logged)
		if got.status != step.code.Status() || logged.Code != step.code || logged.Cache != step.cache {
			return fmt.Errorf("step %d should have ended in %d %s, cache %s\n%s", index+1, step.code.Status(), step.code, step.cache, s.server.Stderr())
		}
	}
	return nil
}

func (s *stack) throughEnvoy(ctx context.Context, step step, headers map[string]string) (reply, error) {
	request, err := http.NewRequestWithContext(ctx, step.method, "http://"+s.front+step.path, nil)
	if err != nil {
		return reply{}, err
	}
	for name, value := range headers {
		request.Header.Set(name, value)
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return reply{}, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	return reply{response.StatusCode, string(body)}, err
}

// asEnvoy sends the check that Envoy would send.
func (s *stack) asEnvoy(ctx context.Context, step step, headers map[string]string) (reply, error) {
	conn, err := grpc.NewClient(s.grpc, grpc.WithTransportCredentials(insecure.NewCredentials()))
	if err != nil {
		return reply{}, err
	}
	defer conn.Close()
	response, err := authv3.NewAuthorizationClient(conn).Check(ctx, &authv3.CheckRequest{
		Attributes: &authv3.AttributeContext{Request: &authv3.AttributeContext_Request{Http: &authv3.AttributeContext_HttpRequest{
			Method: step.method, Scheme: "http", Host: s.front, Path: step.path, Headers: headers,
		}}},
	})
	if err != nil {
		return reply{}, err
	}
	if denied := response.GetDeniedResponse(); response.GetStatus().GetCode() != 0 {
		return reply{int(denied.GetStatus().GetCode()), denied.GetBody()}, nil
	}
	var set []string
	for _, option := range response.GetOkResponse().GetHeaders() {
		set = append(set, fmt.Sprintf("%s %q", option.GetHeader().GetKey(), option.GetHeader().GetValue()))
	}
	return reply{http.StatusOK, "Envoy would pass it to the app with " + strings.Join(set, ", ") + "."}, nil
}

// text is a refusal's detail, or else the body.
func (r reply) text() string {
	problem, _ := canon.DecodeObject([]byte(r.body)) // nil unless it is a refusal
	if detail, ok := problem["detail"].(string); ok {
		return detail
	}
	return strings.TrimSpace(r.body)
}
