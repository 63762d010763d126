package apps_test

import (
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/internal/apps"
	"github.com/authzen-pep/authzen-pep/internal/apps/tenant"
)

const limits = `
version: 1
defaults: {hosts: ["*.test"]}
namespaces:
  pay: {hosts: [pay.shop.test]}
`

type cluster struct {
	*apps.Store
	t     *testing.T
	files folder
}

func newCluster(t *testing.T) cluster {
	t.Helper()
	policy, err := tenant.Load(filepath.Join(newFolder(t, map[string]string{"limits.yaml": limits}).dir, "limits.yaml"))
	files := newFolder(t, map[string]string{"rest.yaml": "version: 1", "own.yaml": claiming(`own.test, "*.own.test"`)})
	store, loadErr := apps.Load(files.dir, apps.Options{Tenants: policy, Resources: true})
	if err := errors.Join(err, loadErr); err != nil {
		t.Fatal(err)
	}
	return cluster{store, t, files}
}

// resource is that of the namespace, created at this second, with these hosts in its status.
func (c cluster) resource(namespace string, created int64, spec string, held ...string) apps.Resource {
	c.t.Helper()
	node, err := config.Parse("spec.yaml", []byte(spec))
	if err != nil {
		c.t.Fatal(err)
	}
	return apps.Resource{Draft: c.Draft(namespace, "app", node, nil), UID: namespace, Created: time.Unix(created, 0), Held: held}
}

func TestNothingFallsToTheDefaultFileBeforeTheFirstSync(t *testing.T) {
	c := newCluster(t)
	wantChoices(t, c.Store, map[string]string{"a.test": "overloaded", "": "overloaded", "a.test as a/app": "overloaded", "own.test": "own", "a.test as rest": "rest"})
	c.SetResources([]apps.Resource{c.resource("a", 1, claiming("a.test")), c.resource("b", 1, "version: 1\nname: own")})
	wantChoices(t, c.Store, map[string]string{"a.test": "a/app", "b.test": "rest", "b.test as b/app": "b/app", "own.test as own": "own"})
	c.SetResources(nil)
	wantChoices(t, c.Store, map[string]string{"a.test": "rest", "a.test as a/app": "misconfigured"})
}

func TestABadResourceKeepsItsLastGoodRulesAndItsOtherHostsAreRefused(t *testing.T) {
	c := newCluster(t)
	bad := claiming("new.test, b.test, www.own.test, elsewhere.example") + "\nrulez: []"
	c.SetResources([]apps.Resource{c.resource("a", 1, claiming("a.test"))})
	c.SetResources([]apps.Resource{c.resource("a", 1, bad), c.resource("b", 2, claiming("b.test"))})
	want := map[string]string{"a.test": "a/app", "new.test": "", "b.test": "b/app", "www.own.test": "own", "elsewhere.example": "rest"}
	wantChoices(t, c.Store, want)

	restarted := newCluster(t)
	restarted.SetResources([]apps.Resource{c.resource("a", 1, bad, "a.test", "withdrawn.example"), c.resource("b", 2, claiming("b.test"))})
	want["a.test"], want["withdrawn.example"], want["a.test as a/app"] = "", "", "misconfigured"
	wantChoices(t, restarted.Store, want)
}

func TestABadResourceHoldsABoundedNumberOfHosts(t *testing.T) {
	c := newCluster(t)
	var hosts []string
	for i := range 3000 {
		hosts = append(hosts, fmt.Sprintf("h%d.test", i))
	}
	huge := apps.Resource{Draft: c.FailedDraft("a", "app", hosts[600:], errors.New("too large")), UID: "a", Held: hosts[:600]}
	if got := len(c.SetResources([]apps.Resource{huge})[0].Hosts); got != 1000 {
		t.Errorf("it holds %d hosts; want 1000", got)
	}
}

func TestNoTeamTakesAnothersHost(t *testing.T) {
	shop := []string{"shop.test", "*.shop.test"}
	for host, want := range map[string]string{
		"shop.test": "belongs to shop/app", "cart.shop.test": "belongs to shop/app, which claims *.shop.test", `"*.a.shop.test"`: "belongs to shop/app",
		"own.test": "belongs to a rules file", "a.own.test": "belongs to a rules file",
		"pay.shop.test": "to another namespace", "shop.example": "does not let the namespace old claim",
	} {
		c := newCluster(t)
		// The thief is older, and this replica has just started, so only the status says who had the hosts.
		admitted := c.SetResources([]apps.Resource{
			c.resource("old", 1, claiming(host)), c.resource("shop", 2, claiming(`shop.test, "*.shop.test"`), shop...), c.resource("pay", 3, claiming("pay.shop.test")),
		})
		if err := admitted[0].Err; err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("claiming %s gives %v; want %s", host, err, want)
		}
		wantChoices(t, c.Store, map[string]string{
			"shop.test": "shop/app", "cart.shop.test": "shop/app", "b.a.shop.test": "shop/app", "a.own.test": "own", "pay.shop.test": "pay/app", "shop.example": "rest",
		})
	}
}

func TestAFileOfThePlatformComesBeforeAResource(t *testing.T) {
	for name, tc := range map[string]struct {
		file, fileErr string
		want          map[string]string
	}{
		"its host":                {claiming("a.test"), "", map[string]string{"a.test": "new", "a.test as a/app": "misconfigured"}},
		"its host, in a bad file": {claiming("a.test") + "\nrulez: []", "rulez", map[string]string{"a.test": ""}},
		"its name":                {claiming("b.test") + "\nname: a/app", "", map[string]string{"a.test": "", "b.test as a/app": "a/app"}},
	} {
		t.Run(name, func(t *testing.T) {
			c := newCluster(t)
			c.SetResources([]apps.Resource{c.resource("a", 1, claiming("a.test"), "a.test")})
			wantChoices(t, c.Store, map[string]string{"a.test": "a/app"})
			c.files.write(map[string]string{"new.yaml": tc.file})
			wantReload(t, c.Store, true, tc.fileErr)
			wantChoices(t, c.Store, tc.want)
		})
	}
}

// A resource could claim the hosts that the bad file was meant to protect.
func TestABadFileWithUnknownHostsStopsAServerThatTakesResources(t *testing.T) {
	files := newFolder(t, map[string]string{"a.yaml": "rules: [{", "b.yaml": claiming("b.test")})
	if _, err := apps.Load(files.dir, apps.Options{Partial: true, Resources: true}); err == nil {
		t.Error("the server starts")
	}
}
