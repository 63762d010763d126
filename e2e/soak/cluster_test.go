//go:build extended

package soak_test

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/internal/sandbox/child"
	"github.com/authzen-pep/authzen-pep/internal/sandbox/issuer"
	"github.com/authzen-pep/authzen-pep/pep"
)

const (
	adminToken = "soak"
	seenHeader = "X-Seen"
	// probeHeader marks a request to one replica, which reaches the app if that replica is an Envoy.
	probeHeader = "X-Probe"
)

// cluster is everything that runs.
type cluster struct {
	t     *testing.T
	truth *truth
	dir   string

	app   string
	envoy *child.Envoy
	// module says that each replica is an Envoy with the module, and that envoy only balances between them.
	module bool
	// admins holds the admin address of each such Envoy.
	admins map[*rig.Server]string
	// replicas holds those that run. The first is never restarted.
	replicas []*rig.Server
	killed   *rig.Server // the last that was
	valkey   *rig.Valkey
	pdps     [2]*service
	idp      *service
	issuer   *issuer.Issuer
	arrivals atomic.Int64 // at the app
	// noise ends with the latest flood, and noisy counts the requests of all floods.
	noise atomic.Pointer[context.Context]
	noisy atomic.Int64
}

func startCluster(t *testing.T, filter rig.EnvoyOptions) *cluster {
	c := &cluster{t: t, truth: newTruth(), dir: t.TempDir(), valkey: rig.StartValkey(t), module: filter.Module, admins: map[*rig.Server]string{}}
	for i := range c.pdps {
		c.pdps[i] = startService(t, rig.FreeAddr(t), http.HandlerFunc(c.decide))
	}
	rig.WriteFile(t, c.dir, "noisy.yaml", fmt.Sprintf(noisyApp, c.pdps[0].url()+"/whoami"))
	addr := rig.FreeAddr(t)
	var err error
	c.issuer, err = issuer.New("http://" + addr)
	rig.Must(t, err)
	c.idp = startService(t, addr, c.issuer)
	c.truth.keys.Store(&keys{valid: c.mint(), forged: c.forge()})

	app := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get(probeHeader) != "" {
			w.Header().Set("X-Authzen-Code", string(pep.Authenticated)) // No other probe passes.
			return
		}
		c.arrivals.Add(1)
		if body, err := io.ReadAll(r.Body); err == nil && r.Method == http.MethodPost && (string(body) != form || r.Header.Get("X-Note") != "read") {
			t.Errorf("the app got the body %q and the note %q", body, r.Header.Get("X-Note"))
		}
		w.Header().Set(seenHeader, "user="+r.Header.Get("X-User"))
	}))
	t.Cleanup(app.Close)
	c.app = app.Listener.Addr().String()

	var endpoints []any
	for range 3 {
		addr := netip.MustParseAddrPort(rig.FreeAddr(t))
		c.startReplica(addr.String())
		socket := object{"address": addr.Addr().String(), "port_value": addr.Port()}
		endpoints = append(endpoints, object{"endpoint": object{"address": object{"socket_address": socket}}})
	}
	if c.module {
		c.envoy = startBalancer(t, endpoints)
		c.awaitEnvoy()
		return c
	}
	// Envoy does not retry a check, so that none is lost unseen.
	c.envoy = c.replicas[0].Front(t, c.app, rig.EnvoyOptions{
		ExtProc: filter.ExtProc,
		Manager: object{"access_log": nil},
		Cluster: object{
			"load_assignment": object{"cluster_name": "authzen_pep", "endpoints": []any{object{"lb_endpoints": endpoints}}},
			// By default Envoy's workers may learn of a change in health a second after its statistics show it.
			"common_lb_config": object{"update_merge_window": "0s"},
			"health_checks": []any{object{
				"grpc_health_check": object{}, "interval": "0.1s", "no_traffic_interval": "0.1s", "timeout": "30s",
				"healthy_threshold": 1, "unhealthy_threshold": 1,
			}},
		},
	})
	c.awaitEnvoy()
	return c
}

type object = map[string]any

// decide is the PDP, and the whoami of the noisy app.
func (c *cluster) decide(w http.ResponseWriter, r *http.Request) {
	var question struct {
		Subject, Resource struct{ ID string }
	}
	err := json.UnmarshalRead(r.Body, &question, json.MatchCaseInsensitiveNames(true))
	if r.URL.Path == "/whoami" || question.Subject.ID == noisyUser {
		c.stall(w, r, strings.HasSuffix(question.Resource.ID, "7"))
		return
	}
	user, notAUser := strconv.Atoi(question.Subject.ID)
	if r.URL.Path != "/access/v1/evaluation" || err != nil || notAUser != nil {
		http.NotFound(w, r)
		return
	}
	permit := c.truth.users[user].Load().open && question.Resource.ID != secret
	if user == int(c.truth.watched.Load()) {
		time.Sleep(5 * time.Millisecond) // lets purges overtake answers
	}
	w.Header().Set("Content-Type", "application/json")
	fmt.Fprintf(w, `{"decision":%v}`, permit)
}

// mint signs a token for each user with the issuer's newest key.
func (c *cluster) mint() (tokens [users]string) {
	for user := range tokens {
		var err error
		tokens[user], err = c.issuer.Token(strconv.Itoa(user), rig.Audience, nil)
		rig.Must(c.t, err)
	}
	return tokens
}

// forge signs a token in the issuer's name with a key that it never published.
func (c *cluster) forge() string {
	stranger, err := issuer.New(c.issuer.URL())
	rig.Must(c.t, err)
	token, err := stranger.Token("0", rig.Audience, nil)
	rig.Must(c.t, err)
	return token
}

func (c *cluster) writeRules() {
	access := choose(c.truth.door.Load().open, "authenticated", "deny")
	rig.WriteFile(c.t, c.dir, "rules.yaml", fmt.Sprintf(rules, c.issuer.URL(), shortLife, longLife, access))
}

func (c *cluster) startReplica(grpcAddr string) {
	c.writeRules()
	env := rig.Env{
		"PEP_RULES": c.dir, "PEP_GRPC_ADDR": grpcAddr, "PEP_ADMIN_TOKEN": adminToken,
		"PEP_PDP_URL": c.pdps[0].url() + "," + c.pdps[1].url(), "PEP_PDP_TIMEOUT": "8s",
		"PEP_VALKEY_URL": c.valkey.URL, "PEP_VALKEY_CA_FILE": c.valkey.CAFile,
		"PEP_CACHE_SIZE": "2000", "PEP_DECISION_LOG": os.DevNull,
		"PEP_HTTP_ADDR": "127.0.0.1:0", "PEP_HTTP_STYLE": "envoy", // for asking one replica
		"PEP_SHUTDOWN_DELAY": "1h", // a second SIGTERM ends it
	}
	if c.module {
		c.replicas = append(c.replicas, c.startModule(env))
	} else {
		c.replicas = append(c.replicas, rig.Serve(c.t, env))
	}
	c.awaitMetric("valkey_subscribed", 1)
}

// dismiss takes the second replica, which is the older of the two that restart, off the list.
func (c *cluster) dismiss() *rig.Server {
	replica := c.replicas[1]
	c.replicas = slices.Delete(c.replicas, 1, 2)
	return replica
}

// awaitEnvoy waits until Envoy finds as many replicas healthy as are listed.
func (c *cluster) awaitEnvoy() {
	c.t.Helper()
	want := fmt.Sprint("cluster.authzen_pep.membership_healthy: ", len(c.replicas))
	rig.Eventually(c.t, want, func() bool { return strings.Contains(c.get(c.envoy.Admin, "/stats?filter=membership_healthy"), want) })
}

// awaitMetric waits until every replica shows the value.
func (c *cluster) awaitMetric(name string, want float64) {
	c.t.Helper()
	for _, replica := range c.replicas {
		rig.Eventually(c.t, fmt.Sprint(name, " to be ", want), func() bool {
			return c.number(c.get(replica.Admin, "/metrics"), "authzen_pep_"+name+" ") == want
		})
	}
}

// awaitCode waits until every replica gives the bearer of token this code.
func (c *cluster) awaitCode(path, token string, want pep.Code) {
	c.t.Helper()
	for _, replica := range c.replicas {
		rig.Eventually(c.t, fmt.Sprint(path, " to get ", want), func() bool {
			return rig.Client{Addr: replica.HTTP}.Get(c.t, path, "Authorization: Bearer "+token, probeHeader+": 1").Code() == want
		})
	}
}

func (c *cluster) get(addr, target string) string {
	return rig.Client{Addr: addr}.Get(c.t, target, "Authorization: Bearer "+adminToken).Body
}

// number reads the rest of the line of text that starts with prefix.
func (c *cluster) number(text, prefix string) float64 {
	c.t.Helper()
	_, rest, _ := strings.Cut(text, "\n"+prefix)
	line, _, _ := strings.Cut(rest, "\n")
	value, err := strconv.ParseFloat(line, 64)
	if err != nil {
		c.t.Fatalf("no number follows %q: %v", prefix, err)
	}
	return value
}

// service is an HTTP server that can fail, and come back on its address.
type service struct {
	addr    string
	handler http.Handler
	server  *http.Server
	hung    atomic.Bool // it takes requests and never answers them
}

func startService(t *testing.T, addr string, handler http.Handler) *service {
	s := &service{addr: addr, handler: handler}
	s.start(t)
	t.Cleanup(s.kill)
	return s
}

func (s *service) url() string { return "http://" + s.addr }

func (s *service) start(t *testing.T) {
	listener, err := net.Listen("tcp", s.addr)
	rig.Must(t, err)
	server := &http.Server{Handler: s}
	s.server = server
	go func() { _ = server.Serve(listener) }()
}

// kill closes the port and cuts every connection, as the end of a process does.
func (s *service) kill() { _ = s.server.Close() }

func (s *service) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if s.hung.Load() {
		_, _ = io.Copy(io.Discard, r.Body) // only then is a caller's leaving noticed
		<-r.Context().Done()
		return
	}
	s.handler.ServeHTTP(w, r)
}
