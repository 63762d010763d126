package mapping_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/pep"
)

const headerRules = `
defaults:
  headers: {X-User-Id: $token.sub}
  remove_headers: [cookie, x-old-id]
rules:
- match: {path: /asked}
  headers: {x-roles: $token.roles, x-tier: $decision.context.tier, x-none: "$token.?none"}
  response_headers: {cache-control: no-store}
  remove_headers: [Authorization]
- {match: {path: /public}, access: public}
- {match: {path: /echo}, headers: {echo: $request.query.v}}`

func TestHeadersAreSetAndEveryOtherGuardedOneIsRemoved(t *testing.T) {
	var v pep.Verdict
	m := mustMatch(t, compile(t, headerRules), "GET /asked\nx-user-id: root\nx_user.id: root\nx.old_id: root\nother_header: 1")
	if safe, err := m.Headers(&v, &authzen.Answer{Context: `{"tier":3}`}, nil); !safe || err != nil {
		t.Fatal(safe, err)
	}
	if got, want := fmt.Sprint(v.Set, v.Response), `[{x-user-id alice} {x-roles ["editor"]} {x-tier 3}] [{cache-control no-store}]`; got != want {
		t.Errorf("got %s; want %s", got, want)
	}
	want := strings.Fields("authorization cookie echo x-none x-old-id x.none x.old_id x.roles x.tier x.user.id x_none x_roles x_tier x_user.id x_user_id")
	if slices.Sort(v.Remove); !slices.Equal(v.Remove, want) {
		t.Errorf("removes %v; want %v", v.Remove, want)
	}
}

func TestRequestsWithoutATokenOrARuleLoseForgedHeaders(t *testing.T) {
	for _, request := range []string{"GET /public", "GET /asked", "GET /no-rule", "GET /%"} {
		var v pep.Verdict
		m, _ := compile(t, headerRules).Match(newRequest(request))
		_, err := m.Headers(&v, nil, nil)
		if err != nil || len(v.Set) > 0 || !slices.Contains(v.Remove, "x-user-id") || !slices.Contains(v.Remove, "x-tier") || !slices.Contains(v.Remove, "x-old-id") {
			t.Errorf("%s sets %v and removes %v, with %v", request, v.Set, v.Remove, err)
		}
	}
}

func TestForgedHeadersThatCannotBeRemovedRefuse(t *testing.T) {
	for header, wantSafe := range map[string]bool{
		"x-user-id": true, "cookie": true, "x-old-id": true, "x_user_id": false, "x-user.id": false, "x-roles": false, "x_old_id": false,
	} {
		request := newRequest("GET /echo?v=1\n" + header + ": root")
		request.CannotRemove = true
		m, _ := compile(t, headerRules).Match(request)
		m.Token = map[string]any{"sub": "alice"}
		if safe, err := m.Headers(&pep.Verdict{}, nil, nil); safe != wantSafe || (codeOf(err) == "bad_request") == wantSafe {
			t.Errorf("%s: safe is %v, with %v", header, safe, err)
		}
	}
}

func TestValuesThatWouldNotArriveAsTheyAreRefuse(t *testing.T) {
	for query, want := range map[string]string{
		"v=a%0D%0Ab": "mapping_error", "v=%00": "mapping_error", "v=%7F": "mapping_error", "v=%C2%85": "mapping_error",
		"v=%20admin": "mapping_error", "w=1": "mapping_error", "v=" + strings.Repeat("x", 16<<10): "too_large",
	} {
		var v pep.Verdict
		_, err := mustMatch(t, compile(t, headerRules), "GET /echo?"+query).Headers(&v, nil, nil)
		if codeOf(err) != want || fmt.Sprint(v.Set) != "[{x-user-id alice}]" || !slices.Contains(v.Remove, "echo") {
			t.Errorf("%.20s: got %v, setting %.60v and removing %v", query, err, v.Set, v.Remove)
		}
	}
}

func TestALoginURLThatNoHeaderCanHoldIsAnError(t *testing.T) {
	rules := compile(t, "login_url: $'/login?next=' + request.query.next\nrules: [{match: {path: /}}]")
	for query, want := range map[string]string{"a": "/login?next=a", "a%0D%0Ab": ""} {
		if got, err := mustMatch(t, rules, "GET /?next="+query).LoginURL(); got != want || (err == nil) == (want == "") {
			t.Errorf("%s: got %q, %v", query, got, err)
		}
	}
}
