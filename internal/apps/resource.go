package apps

import (
	"errors"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/internal/apps/tenant"
)

// The names of the Kubernetes resource that holds a tenant's rules.
const (
	ResourceGroup   = "authzen-pep.github.io"
	ResourceVersion = "v1alpha1"
	ResourceKind    = "AccessRules"
)

// Draft is the spec of an AccessRules, checked and compiled, but not yet in force.
type Draft struct {
	namespace, name string
	// app is nil if there is an error.
	app *App
	err error
	// hosts lists those of the spec that the namespace may claim.
	hosts   []string
	hostsAt config.Position
}

// Resource is an AccessRules as the cluster has it.
type Resource struct {
	*Draft
	// UID tells apart two resources that had one name at different times.
	UID     string
	Created time.Time
	// Held lists the hosts that its status says it has.
	Held []string
}

// MissingSecrets is the error of rules in which nothing is wrong but the Secrets that they name.
type MissingSecrets struct{ config.Problems }

func (m MissingSecrets) Unwrap() error { return m.Problems }

// Draft checks a spec against the limits of its namespace, and compiles it. In between,
// fetch must put each Secret's key at the path that the spec's node gives.
func (s *Store) Draft(namespace, name string, spec config.Node, fetch func(tenant.Secret) error) *Draft {
	d, secrets := s.check(namespace, name, spec)
	if d.err == nil {
		for _, secret := range secrets {
			if err := fetch(secret); err != nil {
				secret.Node.Errorf("%v", err)
				d.err = MissingSecrets{problemsOf(spec.Err())}
				return d
			}
		}
		s.reloading.Lock()
		defer s.reloading.Unlock()
		s.compileDraft(d, spec, secrets)
	}
	return d
}

func (s *Store) check(namespace, name string, spec config.Node) (*Draft, []tenant.Secret) {
	needs := s.options.Tenants.Check(namespace, spec.Required(), s.options.MaxBody)
	return &Draft{namespace: namespace, name: name, hosts: needs.Hosts, hostsAt: spec.Get("hosts").Position(), err: spec.Err()}, needs.Secrets
}

func (s *Store) compileDraft(d *Draft, spec config.Node, secrets []tenant.Secret) {
	if d.app, d.err = s.compile(spec, s.options.Tenants.URLs(d.namespace)); d.err == nil {
		d.app.Name, d.app.isTenant = d.appName(), true
		d.app.Identity.App = d.app.Name
		return
	}
	problems := problemsOf(d.err)
	if len(problems) > 0 && !slices.ContainsFunc(problems, func(p config.Problem) bool {
		return !slices.ContainsFunc(secrets, func(secret tenant.Secret) bool { return secret.Node.Position() == p.Position })
	}) {
		d.err = MissingSecrets{problems}
	}
}

// FailedDraft stands for a spec that cannot even be checked. Its hosts are refused,
// as far as the namespace may claim them.
func (s *Store) FailedDraft(namespace, name string, hosts []string, err error) *Draft {
	d := &Draft{namespace: namespace, name: name, err: err}
	for _, host := range hosts[:min(len(hosts), maxRefusedHosts)] {
		if _, err := s.options.Tenants.Grant(namespace, strings.ToLower(host)); err == nil {
			d.hosts = append(d.hosts, strings.ToLower(host))
		}
	}
	return d
}

func (d *Draft) appName() string { return d.namespace + "/" + d.name }

// Namespace is that of the app's AccessRules, and empty for a file.
func (a *App) Namespace() string {
	if !a.isTenant {
		return ""
	}
	namespace, _, _ := strings.Cut(a.Name, "/")
	return namespace
}

// Err says why the spec cannot be used, or is nil.
func (d *Draft) Err() error { return d.err }

func problemsOf(err error) config.Problems {
	problems, _ := errors.AsType[config.Problems](err)
	return problems
}

var objectName = regexp.MustCompile(`^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$`)

func isManifest(file config.Node) bool { return file.IsMap() && file.Get("kind").Exists() }

// compileManifest compiles a file that holds an AccessRules, under the limits that it
// would meet in the cluster. It finds each Secret's key at NAME/KEY beside the file.
func (s *Store) compileManifest(file config.Node) (*App, error) {
	file.Keys("apiVersion", "kind", "metadata", "spec", "status")
	for key, want := range map[string]string{"apiVersion": ResourceGroup + "/" + ResourceVersion, "kind": ResourceKind} {
		if file.Get(key).Text() != want {
			file.Get(key).Errorf("%s must be %s", key, want)
		}
	}
	namespace, name := file.Get("metadata").Get("namespace"), file.Get("metadata").Get("name")
	for _, part := range []config.Node{namespace, name} {
		if text := part.Required().Text(); text != "" && !objectName.MatchString(text) {
			part.Errorf("%q is not a name that Kubernetes takes", text)
		}
	}
	d, secrets := s.check(namespace.Text(), name.Text(), file.Get("spec"))
	if d.err == nil {
		s.compileDraft(d, file.Get("spec"), secrets)
	}
	return d.app, d.err
}
