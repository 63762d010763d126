package envoy_test

import (
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/pep"
)

var shopAndBlog = map[string]string{
	"shop.yaml": `
version: 1
identity: [{jwt: {issuer: "{{issuer}}", audiences: [app]}}]
rules:
  - {match: {methods: [POST], path: /orders}, evaluation: {resource: {type: product, id: $request.body.product}}}
  - match: {path: "/{rest...}"}
`,
	"blog.yaml": `{version: 1, hosts: [blog.test, "*.blog.test"], rules: [{match: {path: "/{rest...}"}, access: public}]}`,
}

func TestEachAppHasItsOwnUpstreamAndRules(t *testing.T) {
	t.Parallel()
	blog := rig.NewApp(t)
	shared := rig.Start(t, rig.Options{Files: shopAndBlog})
	shared.Do(t, rig.Request{Host: "blog.test.", Target: "/orders/7"}).Refused(t, pep.AmbiguousRequest)

	for _, extProc := range []bool{false, true} {
		s := shared.Behind(t, rig.EnvoyOptions{ExtProc: extProc, Args: []string{"--app", "blog=" + blog.Addr, "--trusted-hops", "1"}})
		for _, host := range []string{"blog.test", "blog.test.", "BLOG.test:81", "a.blog.test.:080"} {
			rig.Client{Addr: s.Addr, App: blog}.Do(t, rig.Request{Host: host, Target: "/orders/7"}).Passed(t)
		}
		for _, host := range []string{"shop.test", "blog.test.x", "xblog.test"} {
			s.Do(t, rig.Request{Host: host, Target: "/orders/7"}).Refused(t, pep.Unauthenticated)
		}
		// Only the name on its route keeps a body's check with shop's rules, whose Host is one that routers read in two ways.
		s.Do(t, rig.Request{
			Method: "POST", Host: "[blog.test]", Target: "/orders", Body: `{"product": "tea"}`, Headers: []string{"Content-Type: application/json", s.Bearer(t, "alice")},
		}).Passed(t)
	}
}

func TestAConfigurationThatLeavesTheChoiceToTheCallerSaysSo(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	for name, text := range shopAndBlog {
		rig.WriteFile(t, dir, name, strings.ReplaceAll(text, "{{issuer}}", "https://idp.test"))
	}
	run := func(args string) rig.Result {
		return rig.Run(t, append(strings.Fields("proxy-config "+args), "--rules", dir)...)
	}
	for args, unsafe := range map[string]bool{
		"envoy": true, "envoy --app shop=a:80 --app blog=a:80": true, "envoy --app shop=a:80 --app blog=b:80": false,
		"istio": true, "istio --gateway g --filter ext_proc": true, "istio --name shop": false, "istio --only mesh": false,
		"envoy-gateway": true, "envoy-gateway --filter ext_proc": true, "envoy-gateway --route r --name shop": false,
		"istio --filter ext_proc --name team/app": false,
	} {
		if result := run(args); result.Exit != 0 || strings.Contains(result.Stderr, "UNSAFE") != unsafe {
			t.Errorf("%s: exit code %d, %s", args, result.Exit, result.Stderr)
		}
	}
	for args, want := range map[string]string{
		"envoy --app shp=a:80": `did you mean "shop"`, "envoy --app shop=a:80 --app shop=b:80": "twice", "envoy --app shop=a": "must be host:port",
		"istio --name shp": "no app of", "istio --name=": "--name is empty", "envoy-gateway --filter ext_proc --name a/b'": "a proxy can carry only",
		"envoy-gateway --filter ext_proc --route r": "annotation",
		"envoy --filter module":                     "needs --module", "envoy --module /a.so": "needs --filter module",
		"istio --filter module": "not covered", "envoy-gateway --filter module --module a.so": "absolute path",
	} {
		if result := run(args); result.Exit != 2 || result.Stdout != "" || !strings.Contains(result.Stderr, want) {
			t.Errorf("%s: %+v", args, result)
		}
	}
}
