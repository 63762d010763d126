//go:build extended

package kubernetes

import (
	"crypto/tls"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"reflect"
	"strings"
	"syscall"
	"testing"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/internal/lib/certs/certstest"
	"github.com/authzen-pep/authzen-pep/pep"
)

func rulesOf(objects map[string]object) files {
	return files{at(objects["ConfigMap"], "metadata", "name").(string): objects["ConfigMap"]["data"].(object)}
}

// behindIstio puts a sidecar with the samples' provider and policy before an app, and has it ask the pod.
func behindIstio(t *testing.T, provider, policy, pepAddr string) *sidecar {
	t.Helper()
	patient := strings.Replace(read(t, "deploy/istio/"+provider), "timeout: 2s", "timeout: 30s", 1)
	return sidecar{}.start(t, byKind(t, patient+"---\n"+read(t, "deploy/istio/"+policy)), pepAddr, rig.NewApp(t))
}

func TestThePodOfAPlainInstall(t *testing.T) {
	if !isolated(t) {
		return
	}
	pdp := rig.NewPDP(t)
	pdp.Decide(func(question authzen.Request) rig.Decision {
		return rig.Decision{Permit: question.Subject.ID == web && question.Resource.ID == "/orders/7"}
	})
	values := "--set=pdp.timeout=20s,shutdownDelaySeconds=600,pdp.url=" + pdp.URL
	installed := render(t, values)
	p := startPod(t, installed["Deployment"], rulesOf(installed))
	if !listens("127.0.0.2:9191") {
		t.Error("the Service could not reach the gRPC port")
	}
	s := behindIstio(t, "mesh.yaml", "sidecars.yaml", p.GRPC)
	fromWeb := s.from(t, web)
	fromWeb.Get(t, "/orders/7").Passed(t)
	fromWeb.Get(t, "/healthz").Refused(t, pep.Denied)
	s.from(t, batch).Get(t, "/orders/7").Refused(t, pep.Denied)

	upgraded := render(t, values, "--set-file=rules.text=deploy/istio/rules.yaml")
	if !reflect.DeepEqual(upgraded["Deployment"], installed["Deployment"]) {
		t.Error("new rules change the Deployment")
	}
	p.update(t, rulesOf(upgraded))
	rig.Eventually(t, "the new rules", func() bool { return fromWeb.Get(t, "/healthz").Seen != nil })

	pdp.Close()
	if p.probe(p.ReadinessProbe) != http.StatusOK || p.probe(p.LivenessProbe) != http.StatusOK {
		t.Error("a probe fails for the PDP's sake")
	}
	p.Signal(syscall.SIGTERM)
	rig.Eventually(t, "the readiness probe to fail", func() bool { return p.probe(p.ReadinessProbe) == http.StatusServiceUnavailable })
	fromWeb.Get(t, "/healthz").Passed(t)
	p.Signal(syscall.SIGTERM) // cuts the delay short
	if exit := p.Wait(); exit != 0 {
		t.Errorf("the exit code is %d", exit)
	}
}

func TestThePodWithEverySecret(t *testing.T) {
	if !isolated(t) {
		return
	}
	ca, valkey := certstest.NewCA(t), rig.StartValkey(t)
	own := ca.Issue(t, "127.0.0.1")
	pair := object{"tls.crt": own.Cert, "tls.key": own.Key, "ca.crt": ca.Cert}
	valkeyCA := rig.ReadFile(t, valkey.CAFile)

	pdp := rig.NewPDP(t)
	secure := httptest.NewUnstartedServer(httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: pdp.Addr}))
	secure.TLS = &tls.Config{Certificates: []tls.Certificate{own.TLS}, ClientCAs: ca.Pool(), ClientAuth: tls.RequireAndVerifyClientCert}
	secure.StartTLS()
	t.Cleanup(secure.Close)

	objects := render(t, "-f", everyOption, "--set=pdp.url="+secure.URL)
	data := rulesOf(objects)
	data["pdp"], data["pdp-tls"], data["pep-tls"] = object{"token": "pdp-token", "headers": "X-Api-Key: pdp-key"}, pair, pair
	data["admin"], data["valkey"] = object{"token": "an-admin-token-for-purges"}, object{"url": valkey.URL, "ca.crt": valkeyCA}
	p := startPod(t, objects["Deployment"], data)

	app := rig.NewApp(t)
	p.Server.Env = rig.Env{"PEP_RULES": rig.Root(chart, "files/rules.yaml")}
	front := func(cluster object) rig.Client {
		return rig.Client{Addr: p.Front(t, app.Addr, rig.EnvoyOptions{Cluster: cluster}).Listeners[0], App: app}
	}
	mutual := front(object{"transport_socket": object{"name": "tls", "typed_config": object{
		"@type": "type.googleapis.com/envoy.extensions.transport_sockets.tls.v3.UpstreamTlsContext",
		"common_tls_context": object{"alpn_protocols": []any{"h2"}, "tls_certificates": []any{
			object{"certificate_chain": object{"inline_string": own.Cert}, "private_key": object{"inline_string": own.Key}},
		}},
	}}})
	mutual.Get(t, "/").Passed(t)
	mutual.Do(t, rig.Request{Host: "files.example.com", Target: "/"}).Refused(t, pep.Denied)
	front(nil).Get(t, "/").Stopped(t, http.StatusServiceUnavailable)
	if sent := pdp.Calls()[0].Header; sent.Get("Authorization") != "Bearer pdp-token" || sent.Get("X-Api-Key") != "pdp-key" {
		t.Errorf("the PDP got %v", sent)
	}

	data["admin"]["token"] = "a-rotated-admin-token"
	p.update(t, data)
	rig.Eventually(t, "a purge through Valkey, with the new token", func() bool {
		return rig.Client{Addr: p.Admin}.Post(t, "/cache/purge", "application/json", "{}", "Authorization: Bearer a-rotated-admin-token").Status == http.StatusOK
	})
}

func TestThePodWithOAuthAndItsOwnConfigMap(t *testing.T) {
	if !isolated(t) {
		return
	}
	pdp, idp := rig.NewPDP(t), rig.NewPDP(t)
	idp.Reply(http.StatusOK, `{"access_token": "granted", "token_type": "Bearer", "expires_in": 600}`)
	objects := render(t, "--set=pdp.timeout=20s,pdp.url="+pdp.URL, "--set=rules.existingConfigMap=ours,rules.main=main.yaml",
		"--set=pdp.oauth.clientID=$(pep),pdp.oauth.clientSecret.secret=oauth,pdp.oauth.scopes={a,b},pdp.oauth.tokenURL="+idp.URL)
	p := startPod(t, objects["Deployment"], files{
		"ours":  {"main.yaml": read(t, chart+"/files/rules.yaml"), "openapi.yaml": "not: rules"},
		"oauth": {"client-secret": "sesame"},
	})
	behindIstio(t, "mesh.yaml", "sidecars.yaml", p.GRPC).from(t, web).Get(t, "/").Passed(t)
	grant := idp.Seen()[0]
	id, secret, _ := (&http.Request{Header: grant.Header}).BasicAuth()
	if id != url.QueryEscape("$(pep)") || secret != "sesame" || !strings.Contains(grant.Body, "scope=a+b") ||
		pdp.Calls()[0].Header.Get("Authorization") != "Bearer granted" || objects["ConfigMap"] != nil {
		t.Errorf("the grant was %s:%s, %s", id, secret, grant.Body)
	}
}

func TestTheSamePodContainer(t *testing.T) {
	if !isolated(t) {
		return
	}
	pdp := rig.NewPDP(t)
	pdp.Decide(func(question authzen.Request) rig.Decision { return rig.Decision{Permit: question.Subject.ID == web} })
	sample := strings.Replace(read(t, "deploy/istio/same-pod-deployment.yaml"), `"https://pdp.example.com"}`,
		`"`+pdp.URL+`"}`+"\n            - {name: PEP_PDP_TIMEOUT, value: 20s}", 1)
	startPod(t, byKind(t, sample)["Deployment"], files{"orders-rules": {"rules.yaml": read(t, "deploy/istio/rules.yaml")}})

	entry := at(byKind(t, read(t, "deploy/istio/same-pod.yaml"))["ServiceEntry"], "spec")
	s := behindIstio(t, "same-pod-mesh.yaml", "same-pod.yaml", "127.0.0.1:9191")
	if at(entry, "hosts", 0) != at(s.Provider, "service") || at(entry, "ports", 0, "number") != 9191 || at(s.Provider, "port") != 9191 {
		t.Errorf("the ServiceEntry is %v, and the provider %v", entry, s.Provider)
	}
	s.from(t, web).Get(t, "/orders").Passed(t)
	s.from(t, batch).Get(t, "/orders").Refused(t, pep.Denied)
	if listens("127.0.0.2:9191") {
		t.Error("other pods could reach the gRPC port")
	}
}
