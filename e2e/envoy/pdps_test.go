package envoy_test

import (
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/pep"
)

func TestEachAppAsksItsOwnPDP(t *testing.T) {
	t.Parallel()
	const (
		rules = "version: 1\nrules: [{match: {path: \"/{id}\"}, anonymous: true, evaluation: {resource: {type: page, id: $request.path}}}]\n"
		token = "0123456789abcdef0123456789abcdef"
	)
	billing := rig.NewPDP(t)
	billing.Decide(func(authzen.Request) rig.Decision { return rig.Decision{} })
	s := rig.Start(t, rig.Options{
		Files: map[string]string{"shop.yaml": rules, "pay.yaml": rules + "hosts: [pay.test]\npdp: billing"},
		Env: rig.Env{
			"PEP_PDPS": "billing", "PEP_PDPS_BILLING_URL": billing.URL, "PEP_PDPS_BILLING_TIMEOUT": "20s", "PEP_PDPS_BILLING_HEADERS": "X-Key: billing",
			"PEP_PDP_TOKEN": "default", "PEP_ADMIN_TOKEN": token, "PEP_CACHE_TTL": "1h", "PEP_CACHE_DENY_TTL": "1h",
		},
	})
	for range 2 {
		s.Get(t, "/1").Passed(t)
		s.Do(t, rig.Request{Host: "pay.test", Target: "/1"}).Refused(t, pep.Unauthenticated)
	}
	own, other := billing.Calls(), s.PDP.Calls()
	if len(own) != 1 || len(other) != 1 || own[0].Body != other[0].Body {
		t.Fatalf("each PDP must get the same question once, and they got %v and %v", own, other)
	}
	if own[0].Header.Get("X-Key") != "billing" || own[0].Header.Get("Authorization")+other[0].Header.Get("X-Key") != "" {
		t.Errorf("the PDPs got the headers %v and %v", own[0].Header, other[0].Header)
	}

	admin := rig.Client{Addr: s.Server.Admin}
	for path, wanted := range map[string][]string{
		"/metrics": {`cache_entries{pdp="billing"} 1`, "cache_entries 1", `pdp_replica_up{pdp="billing",replica="` + billing.URL + `"} 1`},
		"/status":  {`"pdp": "billing"`},
	} {
		for _, want := range wanted {
			if body := admin.Get(t, path).Body; !strings.Contains(body, want) {
				t.Errorf("%s lacks %s:\n%s", path, want, body)
			}
		}
	}
	if reply := admin.Post(t, "/cache/purge", "application/json", "{}", "Authorization: Bearer "+token); !strings.Contains(reply.Body, `"purged":2`) {
		t.Errorf("a purge gives %s", reply)
	}
	if report := s.Run(t, "check", "--online").OK(t); !strings.Contains(report, "Reached the PDP billing.") {
		t.Errorf("check says %s", report)
	}
	if told := s.Run(t, "explain", "--ask", "GET", "http://pay.test/3"); !strings.Contains(told.Stdout, string(pep.Unauthenticated)) {
		t.Errorf("explain says %+v", told)
	}

	// The PDPs answer the same question differently, so to ask the wrong one would show as a change.
	s.Server.Log(t, 4)
	log := rig.WriteFile(t, t.TempDir(), "decisions.log", s.Server.Stdout())
	for choice, want := range map[string]string{
		"--concurrency=1": "0 of 4 decisions changed.\n",
		"--pdp=billing":   "0 of 2 decisions changed.\nSkipped 2 questions for other PDPs.\n",
		"--pdp=default":   "0 of 2 decisions changed.\nSkipped 2 questions for other PDPs.\n",
	} {
		if got := s.Run(t, "replay", choice, log).OK(t); got != want {
			t.Errorf("replay %s says %s", choice, got)
		}
	}
	if got := (rig.Command{Args: []string{"replay", log}, Env: rig.Env{"PEP_PDP_URL": s.PDP.URL}}).Run(t); got.Exit != 2 || !strings.Contains(got.Stderr, `the PDP "billing"`) {
		t.Errorf("without that PDP, replay says %+v", got)
	}

	billing.Close()
	s.Do(t, rig.Request{Host: "pay.test", Target: "/2"}).Refused(t, pep.PDPUnavailable)
	s.Get(t, "/2").Passed(t)
}

func TestMistakesWithNamedPDPsAreNamed(t *testing.T) {
	t.Parallel()
	rules := rig.WriteFile(t, t.TempDir(), "rules.yaml", "version: 1\npdp: hr")
	for want, env := range map[string]rig.Env{
		`rules.yaml:2:6: the PDP "hr" is not in PEP_PDPS`:                 {"PEP_PDP_URL": "http://127.0.0.1:1"},
		"PEP_PDPS_HR_URL is not set":                                      {"PEP_PDPS": "hr"},
		`PEP_PDPS cannot have "HR"`:                                       {"PEP_PDPS": "HR"},
		"would share the variable PEP_PDPS_HR_METADATA_URL":               {"PEP_PDPS": "hr,hr-metadata"},
		"set PEP_PDPS_HR_ALLOW_HTTP=true":                                 {"PEP_PDPS": "hr", "PEP_PDPS_HR_URL": "http://pdp.test", "PEP_PDP_ALLOW_HTTP": "true"},
		"leave out its settings (PEP_PDPS_HR_METADATA_*)":                 {"PEP_PDPS": "hr", "PEP_PDPS_HR_URL": "https://pdp.test", "PEP_PDPS_HR_DISCOVERY": "off", "PEP_PDPS_HR_METADATA_URL": "https://pdp.test/m"},
		`PEP_PDPS_HR_TIMEOUT cannot be "soon"`:                            {"PEP_PDPS": "hr", "PEP_PDPS_HR_TIMEOUT": "soon"},
		"PEP_PDPS_HR_OAUTH_CLIENT_ID needs PEP_PDPS_HR_OAUTH_TOKEN_URL; ": {"PEP_PDPS": "hr", "PEP_PDPS_HR_OAUTH_CLIENT_ID": "a"},
	} {
		if result := (rig.Command{Args: []string{"serve", "--rules", rules}, Env: env}).Run(t); result.Exit != 2 || !strings.Contains(result.Stderr, want) {
			t.Errorf("want %s, got %+v", want, result)
		}
	}
}
