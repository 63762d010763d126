package operations_test

import (
	"net/http"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/pep"
)

// command runs block, unblock or purge against a server.
func command(t *testing.T, server *rig.Server, args ...string) rig.Result {
	t.Helper()
	return rig.Command{Args: args, Env: rig.Env{"PEP_ADMIN_ADDR": server.Admin, "PEP_ADMIN_TOKEN": adminToken}}.Run(t)
}

func expectOutput(t *testing.T, got rig.Result, exit int, part string) {
	t.Helper()
	if got.Exit != exit || !strings.Contains(got.Stdout+got.Stderr, part) {
		t.Fatalf("got %+v, want status %d and %q", got, exit, part)
	}
}

// another starts one more replica of a stack, behind its own Envoy.
func another(t *testing.T, s *rig.Stack) *rig.Stack {
	t.Helper()
	next := *s
	next.Server = rig.Serve(t, s.Server.Env)
	return next.Behind(t, rig.EnvoyOptions{})
}

const lenientRules = `
version: 1
identity:
  - jwt: {issuer: "{{issuer}}", audiences: [app], claims: {sub: $token.name}}
  - header: {claims: {sub: x-user}}
defaults:
  evaluation: {subject: {type: user, id: someone}, resource: {type: page, id: $request.path}}
rules:
  - {match: {path: /cached}, cache: {ttl: 1h}}
  - {match: {path: /stale}, cache: {ttl: 1ms, stale: 1h}}
  - {match: {path: /excused}, on_pdp_error: pass}
  - {match: {path: /anonymous}, anonymous: true, cache: {ttl: 1h}}
  - {match: {path: /known}, access: authenticated}
  - {match: {path: /public}, access: public}
  - {match: {path: /shadow}, access: authenticated, mode: shadow}
`

func TestNothingExcusesABlockAndARestartKeepsIt(t *testing.T) {
	t.Parallel()
	s := rig.Start(t, rig.Options{Rules: lenientRules, Env: rig.Env{"PEP_ADMIN_TOKEN": adminToken, "PEP_STATE_DIR": t.TempDir()}})
	dave, erin := s.Bearer(t, "7", map[string]any{"name": "dave"}), s.Bearer(t, "8", map[string]any{"name": "erin"})
	paths := []string{"/cached", "/stale", "/anonymous", "/known", "/excused"}
	for _, path := range paths[:4] {
		s.Get(t, path, dave).Passed(t)
	}
	s.PDP.Reply(http.StatusServiceUnavailable, "")

	if got := command(t, s.Server, "block", "dave"); got.Stdout != "Blocked dave in all apps until unblocked, on 1 replica.\n" || got.Stderr != "" {
		t.Fatalf("got %+v", got)
	}
	command(t, s.Server, "block", "erin", "--app", "shop").OK(t)
	for _, path := range paths {
		s.Get(t, path, erin).Passed(t)
		s.Get(t, path, "X-User: dave").Refused(t, pep.Blocked)
		if line := s.Logged(t, s.Get(t, path, dave).Refused(t, pep.Blocked)); line.Status != http.StatusForbidden || !line.Enforced {
			t.Errorf("the log says %s", line.Text)
		}
	}
	s.Get(t, "/public", dave).Passed(t)
	shadowed := s.Get(t, "/shadow", dave)
	shadowed.Passed(t)
	if line := s.Logged(t, shadowed); line.Code != pep.Blocked || line.Enforced {
		t.Errorf("the log says %s", line.Text)
	}

	command(t, s.Server, "block", "erin", "--app", "rules", "--for", "1h").OK(t)
	s.Server.Signal(syscall.SIGKILL)
	s = another(t, s)
	s.Get(t, "/known", dave).Refused(t, pep.Blocked)
	s.Get(t, "/known", erin).Refused(t, pep.Blocked)
	awaitMetric(t, s.Server, "blocks_complete 1")
	expectOutput(t, command(t, s.Server, "unblock", "dave"), 0, "Lifted the block of dave in all apps, on 1 replica.")
	s.Get(t, "/known", dave).Passed(t)
	command(t, s.Server, "block", "erin", "--app", "rules", "--for", "50ms").OK(t)
	rig.Eventually(t, "the block to end", func() bool { return s.Get(t, "/known", erin).Status == http.StatusOK })

	rig.WriteFile(t, s.Server.Env["PEP_STATE_DIR"], "blocks.json", `{"version": 1, "entr`)
	expectOutput(t, s.Run(t, "serve"), 2, "blocks.json is damaged")
}

func TestTheCommandsForBlocksAndPurges(t *testing.T) {
	t.Parallel()
	dir, pdp := t.TempDir(), rig.NewPDP(t)
	server := rig.Serve(t, rig.Env{
		"PEP_RULES": rig.WriteFile(t, dir, "rules.yaml", "version: 1\nrules: [{match: {path: /}, access: public}]\n"), "PEP_PDP_URL": pdp.URL,
		"PEP_ADMIN_TOKEN": adminToken, "PEP_ADMIN_ADDR": "unix:" + filepath.Join(dir, "s"),
	})
	for _, subject := range []string{"spiffe://example.org/ns/a", "..", "a b?c#d%2F+é"} {
		expectOutput(t, command(t, server, "block", subject), 0, "a restart loses it")
		expectOutput(t, command(t, server, "block", "--list", "--json"), 0, `"subject": "`+subject+`"`)
		expectOutput(t, command(t, server, "unblock", subject), 0, "Lifted the block of "+subject)
	}
	for _, c := range []struct {
		exit int
		part string
		args []string
	}{
		{0, "has no such block", []string{"unblock", "dave"}},
		{0, "Purged 1 replica.", []string{"purge", "--subject", "user:urn:alice", "--resource", "page:7"}},
		{2, "name one subject", []string{"block"}},
		{2, "--app cannot be empty", []string{"block", "dave", "--app", ""}},
		{2, "--for cannot be empty or zero", []string{"block", "dave", "--for", "0"}},
		{2, "above zero", []string{"block", "dave", "--for", "-1h"}},
		{2, "such as user:alice", []string{"purge", "--subject", "alice"}},
		{2, "takes no arguments", []string{"purge", "alice"}},
		{1, "does not answer", []string{"block", "dave", "--admin", "unix:" + filepath.Join(dir, "none")}},
		{1, "not as an admin listener", []string{"block", "dave", "--admin", rig.NewApp(t).URL}},
		{0, "Nobody is blocked.", []string{"block", "--list"}},
	} {
		expectOutput(t, command(t, server, c.args...), c.exit, c.part)
	}
	_, examples, _ := strings.Cut(rig.ReadFile(t, rig.Root(), "docs", "guides", "revocation.md"), "```sh\n")
	examples, _, _ = strings.Cut(examples, "```")
	printed := ""
	for line := range strings.Lines(examples) {
		printed += command(t, server, strings.Fields(line)[1:]...).OK(t)
	}
	if !strings.Contains(printed, "Lifted the block of dave") || !strings.Contains(printed, "goes on for 10s") {
		t.Errorf("the manual's examples print %q", printed)
	}
	wrong := rig.Command{Args: []string{"block", "dave", "--admin", server.Admin}}
	expectOutput(t, wrong.Run(t), 2, "set PEP_ADMIN_TOKEN")
	wrong.Env = rig.Env{"PEP_ADMIN_TOKEN": "wrong"}
	expectOutput(t, wrong.Run(t), 1, "401")
}
