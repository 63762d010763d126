//go:build extended

package mediawiki

import (
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/internal/sandbox/child"
)

// secret is in the text of the page Salaries, and of no other.
const secret = "9876543"

// site is the recipe at work. Its client calls Envoy.
type site struct {
	rig.Client
	server *rig.Server
	// origin is Envoy's, and backend that of MediaWiki itself.
	origin, backend string
	keycloak        string
	// root is the folder that MediaWiki is served from.
	root string
}

func startSite(t *testing.T) *site {
	t.Helper()
	front, keycloak, cerbos := rig.FreeAddr(t), rig.FreeAddr(t), rig.FreeAddr(t)
	s := &site{origin: "http://" + front, keycloak: "http://" + keycloak}
	issuer := spawnKeycloak(t, keycloak) // It takes longest, so it starts first.
	s.startMediaWiki(t)

	dir := t.TempDir()
	local := strings.NewReplacer("https://wiki.example.com", s.origin, "https://sso.example.com", s.keycloak,
		"http://127.0.0.1:8080", s.backend, "127.0.0.1:3592", cerbos, "127.0.0.1:3593", rig.FreeAddr(t))
	for _, file := range []string{"mediawiki/rules.yaml", "mediawiki/policies/page.yaml", "cerbos/conf.yaml"} {
		_, name, _ := strings.Cut(file, "/")
		rig.WriteFile(t, dir, name, local.Replace(rig.ReadFile(t, rig.Root("docs", "recipes", file))))
	}
	rig.WriteFile(t, dir, "client.secret", "secret")
	rig.WriteFile(t, dir, "cookie.key", rand.Text()+rand.Text())
	pdp := exec.Command(rig.Tool(t, "cerbos"), "server", "--config=conf.yaml")
	pdp.Dir = dir
	awaitURL(t, rig.Spawn(t, pdp), "http://"+cerbos+"/_cerbos/health")
	awaitURL(t, issuer, s.keycloak+"/realms/master")
	admin := s.grant(t, "master", url.Values{"client_id": {"admin-cli"}, "username": {"admin"}})
	send(t, s.keycloak+"/admin/realms", "application/json", local.Replace(rig.ReadFile(t, "testdata", "realm.json")), admin)

	env := rig.Env{"PEP_RULES": filepath.Join(dir, "rules.yaml"), "PEP_ADMIN_TOKEN": rand.Text(), "PEP_STATE_DIR": t.TempDir()}
	for line := range strings.Lines(local.Replace(rig.ReadFile(t, rig.Root("docs", "recipes", "mediawiki.md")))) {
		if settings, found := strings.CutPrefix(line, "export PEP_PDP_"); found {
			for setting := range strings.FieldsSeq("PEP_PDP_" + settings) {
				name, value, _ := strings.Cut(setting, "=")
				env[name] = value
			}
		}
	}
	if checked := (rig.Command{Args: []string{"check"}, Env: env}).Run(t); checked.Exit != 0 || strings.Contains(checked.Stdout+checked.Stderr, "warning:") {
		t.Errorf("check finds fault with the recipe:\n%s%s", checked.Stdout, checked.Stderr)
	}
	s.server = rig.Serve(t, env)

	// The app records what gets past Envoy, and hands it to MediaWiki.
	target, _ := url.Parse(s.backend)
	s.App, s.Addr = rig.NewApp(t), front
	s.App.Handle(httputil.NewSingleHostReverseProxy(target))
	s.server.Front(t, s.App.Addr, rig.EnvoyOptions{ExtProc: true, Args: []string{"--listen", front}})
	return s
}

func spawnKeycloak(t *testing.T, addr string) *child.Process {
	t.Helper()
	host, port, _ := net.SplitHostPort(addr)
	cmd := exec.Command(rig.Tool(t, "keycloak"), "start", "--optimized", "--cache=local", "--hostname=http://"+addr,
		"--http-enabled=true", "--http-host="+host, "--http-port="+port, "--bootstrap-admin-username=admin", "--bootstrap-admin-password=secret")
	cmd.Env = append(os.Environ(), "JAVA_OPTS_APPEND=-XX:TieredStopAtLevel=1 -Xmx1g")
	return rig.Spawn(t, cmd)
}

// settings come after those of the installer. They keep all files in the test's
// folder, where Debian's would be under /var, and let anybody upload.
const settings = `
$wgCacheDirectory = %[1]q . '/cache';
$wgTmpDirectory = %[1]q;
$wgUploadDirectory = %[1]q . '/root/images';
$wgDBerrorLog = false;
$wgDebugLogGroups = [];
$wgUsePathInfo = true;
$wgUseImageMagick = false;
$wgEnableEmail = false;
$wgEnableUploads = true;
$wgFileExtensions[] = 'pdf';
$wgGroupPermissions['*']['upload'] = true;
$wgRateLimits = [];
`

// startMediaWiki installs a wiki, and serves it with PHP's own server.
func (s *site) startMediaWiki(t *testing.T) {
	t.Helper()
	php, dir, addr := rig.Tool(t, "mediawiki"), t.TempDir(), rig.FreeAddr(t)
	source := filepath.Join(filepath.Dir(php), "usr", "share", "mediawiki")
	s.backend, s.root = "http://"+addr, filepath.Join(dir, "root")
	rig.Must(t, os.MkdirAll(filepath.Join(s.root, "images"), 0o755))
	for _, name := range []string{"index.php", "api.php", "rest.php", "load.php", "thumb.php", "resources", "skins"} {
		rig.Must(t, os.Symlink(filepath.Join(source, name), filepath.Join(s.root, name)))
	}
	install := exec.Command(php, filepath.Join(source, "maintenance", "install.php"), "--dbtype=sqlite", "--dbpath="+filepath.Join(dir, "data"),
		"--confpath="+dir, "--server="+s.origin, "--scriptpath=", "--skins=Vector", "--pass="+rand.Text(), "Staff", "Admin")
	if output, err := install.CombinedOutput(); err != nil {
		t.Fatalf("installing MediaWiki: %v\n%s", err, output)
	}
	file := rig.WriteFile(t, dir, "LocalSettings.php", rig.ReadFile(t, dir, "LocalSettings.php")+fmt.Sprintf(settings, dir))

	cmd := exec.Command(php, "-d", "opcache.enable_cli=1", "-d", "display_errors=0", "-d", "upload_max_filesize=32M", "-d", "post_max_size=32M",
		"-d", "memory_limit=512M", "-d", "max_execution_time=0", "-d", "upload_tmp_dir="+dir, "-S", addr, "-t", s.root)
	cmd.Env = append(os.Environ(), "MW_CONFIG_FILE="+file)
	awaitURL(t, rig.Spawn(t, cmd), s.backend+"/api.php?action=query&format=json")

	// Main Page is page 1 and revision 1, so Salaries is page 2, with the revisions 2 and 3.
	for _, page := range [][2]string{
		{"Salaries", "Erin earns " + secret + "."},
		{"Salaries", "Erin now earns " + secret + "0."},
		{"Lunch", "There is soup."},
		{"Lunch", "There is soup and bread."},
		{"Pay", "#REDIRECT [[Salaries]]"},
		{"Food", "#REDIRECT [[Lunch]]"},
		{"Summary", "{{:Salaries}}"},
		{"Template:Pay", "#REDIRECT [[Salaries]]"},
		{"Template:Hello", "Good morning"},
		{"Salaries/2020", "Erin earned " + secret + "."},
	} {
		form := url.Values{"action": {"edit"}, "format": {"json"}, "token": {`+\`}, "title": {page[0]}, "text": {page[1]}}
		if reply := send(t, s.backend+"/api.php", formType, form.Encode(), ""); !strings.Contains(reply, "Success") {
			t.Fatalf("writing %s: %s", page[0], reply)
		}
	}
}

func awaitURL(t *testing.T, process *child.Process, address string) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 10*rig.Patience)
	defer cancel()
	rig.Must(t, process.Await(ctx, func() bool {
		response, err := http.Get(address)
		return err == nil && response.Body.Close() == nil && response.StatusCode == http.StatusOK
	}))
}

const formType = "application/x-www-form-urlencoded"

// send posts to a server that is not behind Envoy, and returns the text of its success.
func send(t *testing.T, address, contentType, body, token string) string {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), http.MethodPost, address, strings.NewReader(body))
	rig.Must(t, err)
	request.Header.Set("Content-Type", contentType)
	if token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	response, err := http.DefaultClient.Do(request)
	rig.Must(t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	if err != nil || response.StatusCode/100 != 2 {
		t.Fatalf("%s: %s, %s, %v", address, response.Status, text, err)
	}
	return string(text)
}

// grant returns an access token for the client and the user that the form names.
func (s *site) grant(t *testing.T, realm string, form url.Values) string {
	t.Helper()
	form["grant_type"], form["password"] = []string{"password"}, []string{"secret"}
	reply, err := canon.DecodeObject([]byte(send(t, s.keycloak+"/realms/"+realm+"/protocol/openid-connect/token", formType, form.Encode(), "")))
	rig.Must(t, err)
	token, _ := reply["access_token"].(string)
	return token
}

// bearer returns the header line of a script that the user runs.
func (s *site) bearer(t *testing.T, user string) string {
	t.Helper()
	return "Authorization: Bearer " + s.grant(t, "staff", url.Values{"client_id": {"wiki"}, "client_secret": {"secret"}, "username": {user}})
}
