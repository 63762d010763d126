// Package dryrun puts made-up requests through the server's own engine. It
// explains one such request, or runs a table of them with what is expected.
package dryrun

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/authzen-pep/authzen-pep/cache"
	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/internal/engine"
	"github.com/authzen-pep/authzen-pep/internal/engine/lookup"
	"github.com/authzen-pep/authzen-pep/internal/lib/suggest"
	"github.com/authzen-pep/authzen-pep/internal/request"
	"github.com/authzen-pep/authzen-pep/internal/server"
	"github.com/authzen-pep/authzen-pep/pdpclient"
	"github.com/authzen-pep/authzen-pep/pep"
)

// Spec describes a request in curl's terms.
type Spec struct {
	Method string
	// URL may lack its scheme, or be only a path. It is taken byte for byte.
	URL string
	// Headers holds lines such as "Accept: text/html".
	Headers []string
	// Body, unless nil, is a form unless Headers give a content type.
	Body []byte

	// IP is the client's address, and Peer its mTLS principal.
	IP, Peer string
	// App, unless empty, is the name that the proxy gives the app.
	App string
	// Claims, unless nil, stands in for a verified credential.
	Claims map[string]any
	// Replies stands in for the services of the lookups that it names.
	Replies map[string]any
}

// Request returns the request as a proxy that buffers bodies would describe it.
func (s *Spec) Request() (*pep.Request, error) {
	r := &pep.Request{Method: s.Method, Body: s.Body, BodyState: pep.BodyWhole, Peer: s.Peer, Time: time.Now()}
	if !httpguts.ValidHeaderFieldName(s.Method) {
		return nil, fmt.Errorf("%q is not a method; give one such as GET before the URL", s.Method)
	}
	var err error
	if r.Source, err = netip.ParseAddr(cmp.Or(s.IP, "127.0.0.1")); err != nil {
		return nil, fmt.Errorf("%q is not an IP address", s.IP)
	}
	if s.App != "" {
		r.Extensions = map[string]string{request.AppExtension: s.App}
	}
	r.Scheme, r.Host, r.Target = splitURL(s.URL)
	for _, line := range s.Headers {
		name, value, found := strings.Cut(line, ":")
		if !found || !httpguts.ValidHeaderFieldName(name) {
			return nil, fmt.Errorf(`the header %.20q is not of the form "Name: value"`, name)
		}
		name, value = strings.ToLower(name), strings.Trim(value, " \t")
		if name == "host" {
			r.Host = value
		} else {
			r.Headers = append(r.Headers, pep.Header{Name: name, Value: value})
		}
	}
	if s.Body != nil {
		addMissing(r, "content-type", "application/x-www-form-urlencoded")
		addMissing(r, "content-length", strconv.Itoa(len(s.Body)))
	}
	return r, nil
}

func addMissing(r *pep.Request, name, value string) {
	if _, lines := r.Headers.Lookup(name); lines == 0 {
		r.Headers = append(r.Headers, pep.Header{Name: name, Value: value})
	}
}

// splitURL cleans nothing, as net/url would: a bad path is there to be tried.
func splitURL(url string) (scheme, host, target string) {
	scheme = "http"
	if before, after, found := strings.Cut(url, "://"); found && !strings.ContainsAny(before, "/?") {
		scheme, url = strings.ToLower(before), after
	}
	end := strings.IndexAny(url+"/", "/?")
	return scheme, cmp.Or(url[:end], "localhost"), "/" + strings.TrimPrefix(url[end:], "/")
}

// Judge tries requests under the environment's rules. It needs a PDP only from
// the first request that is to ask one. It is for one goroutine.
type Judge struct {
	env     *config.Env
	options engine.Options
	clients []*pdpclient.Client
}

// NewJudge loads the rules. The judge must be closed.
func NewJudge(env *config.Env) (*Judge, error) {
	store, err := server.LoadRules(env)
	if err != nil {
		return nil, err
	}
	options := engine.Options{Apps: store, PDPs: map[string]engine.PDP{}, Lookups: lookup.New(nil, nil), Shadow: env.Mode == "shadow"}
	return &Judge{env: env, options: options}, nil
}

// CheckReplies refuses a reply that no rule would read, since the lookup that was meant would call its service.
func (j *Judge) CheckReplies(spec *Spec) error {
	if len(spec.Replies) == 0 {
		return nil
	}
	var known []string
	for _, app := range j.options.Apps.Apps() {
		known = append(known, app.Rules.Lookups()...)
	}
	slices.Sort(known)
	for _, name := range slices.Sorted(maps.Keys(spec.Replies)) {
		if !slices.Contains(known, name) {
			return fmt.Errorf("no rule reads a lookup named %q%s", name, suggest.Hint(name, slices.Compact(known)))
		}
	}
	return nil
}

// Try judges a request. Unless ask is set, it stops at the questions, with an empty code.
func (j *Judge) Try(ctx context.Context, spec *Spec, ask bool) (*engine.Outcome, error) {
	request, err := spec.Request()
	if err != nil {
		return nil, err
	}
	outcome := engine.New(j.options).Try(ctx, request, engine.Trial{Claims: spec.Claims, Replies: spec.Replies})
	if ask && outcome.Result.Code == "" {
		if err := j.connect(ctx, outcome.App.PDP); err != nil {
			return nil, err
		}
		outcome = engine.New(j.options).Try(ctx, request, engine.Trial{Claims: spec.Claims, Replies: spec.Replies, Ask: true})
	}
	return &outcome, nil
}

func (j *Judge) connect(ctx context.Context, name string) error {
	if _, connected := j.options.PDPs[name]; connected {
		return nil
	}
	client, err := server.NewPDP(j.env.ForPDP(name))
	if err != nil {
		return err
	}
	// Questions name the obligations that the PDP advertises. If it cannot be
	// reached, asking it will say so.
	_ = client.Discover(ctx)
	pdp := engine.PDP{Cache: cache.New(client, client, 0), Obligations: client.Obligations}
	j.clients, j.options.PDPs[name] = append(j.clients, client), pdp
	return nil
}

// Close ends the connections to all other services.
func (j *Judge) Close() {
	j.options.Apps.Close()
	j.options.Lookups.Close()
	for _, pdp := range j.options.PDPs {
		pdp.Cache.Close()
	}
	for _, client := range j.clients {
		client.Close()
	}
}
