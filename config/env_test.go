package config_test

import (
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/authzen-pep/authzen-pep/config"
)

// loadEnv reads an environment that has only these NAME=value settings.
func loadEnv(t *testing.T, settings ...string) (*config.Env, error) {
	t.Helper()
	for _, entry := range os.Environ() {
		if name, _, _ := strings.Cut(entry, "="); strings.HasPrefix(name, "PEP_") {
			t.Setenv(name, "") // for the test's end to restore
			os.Unsetenv(name)
		}
	}
	for _, entry := range settings {
		name, value, _ := strings.Cut(entry, "=")
		t.Setenv(name, value)
	}
	return config.LoadEnv()
}

func goodEnv(t *testing.T, settings ...string) *config.Env {
	t.Helper()
	env, err := loadEnv(t, settings...)
	if err != nil {
		t.Fatal(err)
	}
	return env
}

func TestEnvIgnoresUnprefixedAndEmptyVariables(t *testing.T) {
	env := goodEnv(t, "RULES=x", "MODE=shadow", "PDP_URL=http://127.0.0.1", "PEP_CACHE_TTL=", "PEP_GRPC_ADDR= ", "PEP_ADMIN_TOKEN=")
	if diff := cmp.Diff(goodEnv(t), env); diff != "" {
		t.Error(diff)
	}
}

func TestEnvValues(t *testing.T) {
	got := goodEnv(t, "PEP_PDP_URL=https://a.test, http://[::1]:80/t\r", "PEP_CACHE_SIZE=010", "PEP_CACHE_TTL=0", "PEP_MAX_BODY=1.5 MiB",
		"PEP_PDP_ALLOW_HTTP=true\r", "PEP_LOG_LEVEL=WARNING", "PEP_ADMIN_ADDR=off", "PEP_GRPC_ADDR=unix:/run/pep.sock", "PEP_MODE=shadow\r")
	want := goodEnv(t)
	want.PDPURLs, want.CacheSize, want.CacheTTL, want.MaxBody = []string{"https://a.test", "http://[::1]:80/t"}, 10, 0, 3<<19
	want.PDPAllowHTTP, want.LogLevel, want.AdminAddr, want.GRPCAddr, want.Mode = true, slog.LevelWarn, "", "unix:/run/pep.sock", "shadow"
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}

func TestEnvReportsEveryProblemAtOnce(t *testing.T) {
	problems := map[string]string{
		"PEP_CACHE_TTL=30":                          `PEP_CACHE_TTL cannot be "30"; expected a duration`,
		"PEP_CACHE_STALE=-1s":                       `PEP_CACHE_STALE cannot be "-1s"`,
		"PEP_CACHE_SIZE=-1":                         `PEP_CACHE_SIZE cannot be "-1"; expected a whole number`,
		"PEP_MAX_BODY=1TB":                          `PEP_MAX_BODY cannot be "1TB"; expected a size`,
		"PEP_MODE=shadwo":                           `did you mean "shadow"?`,
		"PEP_PDP_ALLOW_HTTP=yes":                    "expected true or false",
		"PEP_DECISION_LOG=stderr":                   "expected stdout, off or a file",
		"PEP_LOG_LEVEL=loud":                        "expected debug, info, warn or error",
		"PEP_PDP_TIMEOUT=0":                         "PEP_PDP_TIMEOUT cannot be 0",
		"PEP_GRPC_ADDR=9191":                        "expected host:port",
		"PEP_HTTP_ADDR=:8080":                       "PEP_HTTP_ADDR needs PEP_HTTP_STYLE",
		"PEP_PDP_URL=http://pdp.test":               "set PEP_PDP_ALLOW_HTTP=true",
		"PEP_PDP_METADATA_URL=https://u:hunter2@a/": "PEP_PDP_METADATA_URL holds a user name or password",
		"PEP_PDP_KEY_FILE=key.pem":                  "PEP_PDP_KEY_FILE needs PEP_PDP_CERT_FILE",
		"PEP_PDP_CA_FILE=env_test.go":               "holds no PEM certificate",
		"PEP_PDP_OAUTH_CLIENT_SECRET=hunter2":       "needs PEP_PDP_OAUTH_TOKEN_URL",
		"PEP_PDP_HEADERS=A: b\nhunter2":             "PEP_PDP_HEADERS: line 2 is not a header",
		"PEP_PDP_TOKEN=hunter2\nmore":               "PEP_PDP_TOKEN has a line break",
		"PEP_VALKEY_URL=redis://:hunter2%@host":     "PEP_VALKEY_URL is not a Valkey URL",
		"PEP_ADMIN_TOKEN_FILE=hunter2":              "PEP_ADMIN_TOKEN_FILE must name a file that holds the value: no such file",
	}
	var settings []string
	for setting := range problems {
		settings = append(settings, setting)
	}
	_, err := loadEnv(t, settings...)
	message := fmt.Sprint(err)
	for setting, want := range problems {
		if !strings.Contains(message, want) {
			t.Errorf("%q: no %q", setting, want)
		}
	}
	if strings.Contains(message, "hunter2") || strings.Count(message, "\n")+1 != len(problems) {
		t.Errorf("want a line for each problem, and no secret:\n%s", message)
	}
}

func TestEnvRefusesSettingsThatClash(t *testing.T) {
	for want, settings := range map[string][]string{
		"PEP_PDP_TOKEN and PEP_PDP_TOKEN_FILE are both set": {"PEP_PDP_TOKEN=a", "PEP_PDP_TOKEN_FILE=b"},
		"PEP_PDP_TOKEN and PEP_PDP_OAUTH_TOKEN_URL":         {"PEP_PDP_TOKEN=a", "PEP_PDP_OAUTH_TOKEN_URL=https://a.test"},
		"PEP_TLS_CLIENT_CA_FILE needs PEP_TLS_CERT_FILE":    {"PEP_TLS_CLIENT_CA_FILE=ca.pem"},
		"names of files, not their content":                 {"PEP_TLS_CERT_FILE=cert.pem", "PEP_TLS_KEY_FILE=-----BEGIN PRIVATE KEY"},
		"are both off":                                      {"PEP_GRPC_ADDR=off"},
	} {
		if _, err := loadEnv(t, settings...); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%q: %v", settings, err)
		}
	}
}

func TestEnvHidesASecretThatIsMisspelledOrMisplaced(t *testing.T) {
	for _, setting := range []string{
		"PEP_VALKEY_URL=redis://user:7734#x@host", "PEP_VALKEY_URL=redis://:7734?x@host", "PEP_VALKEY_URL=redis://:7734/x@host",
		"PEP_PDP_URL=http://user:7734#x@host", "PEP_PDP_CA_FILE=-----BEGIN PRIVATE KEY----- 7734",
	} {
		name, _, _ := strings.Cut(setting, "=")
		if _, err := loadEnv(t, setting); !strings.Contains(fmt.Sprint(err), name) || strings.Contains(fmt.Sprint(err), "7734") {
			t.Errorf("%s: %v", setting, err)
		}
	}
	goodEnv(t, "PEP_VALKEY_URL=redis://user:a%23b@c@host/1", "PEP_PDP_URL=https://pdp.test/tenants/a@b")
}

func TestEnvSecretFollowsItsFile(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		file := filepath.Join(t.TempDir(), "headers")
		save := func(text string) {
			if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
				t.Fatal(err)
			}
			time.Sleep(2 * time.Second)
		}
		save("\uFEFFX-Key: hunter2\r\n\r\nX-Tenant: a:b\r\n")
		env := goodEnv(t, "PEP_PDP_HEADERS_FILE="+file)
		if got := env.PDPHeaders(); got.Get("X-Key") != "hunter2" || got.Get("X-Tenant") != "a:b" || strings.Contains(fmt.Sprintf("%+v", env), "hunter2") {
			t.Errorf("headers %v of %+v", got, env)
		}
		for _, text := range []string{"X-Key: two", "", "not a header"} {
			if save(text); env.PDPHeaders().Get("X-Key") != "two" {
				t.Errorf("after %q: %v", text, env.PDPHeaders())
			}
		}
	})
}

func TestEnvOnlyWarnsOfUnknownNames(t *testing.T) {
	got := goodEnv(t, "PEP_CACHE_TLL=1s", "PEP_PORT=tcp://10.0.0.1:9191", "PEP_SERVICE_HOST=10.0.0.1", "PEP_PORT_9191_TCP_ADDR=10.0.0.1").Warnings
	if len(got) != 2 || !strings.HasSuffix(got[0], "did you mean PEP_CACHE_TTL?") || !strings.HasSuffix(got[1], "PEP_PORT, PEP_PORT_9191_TCP_ADDR, PEP_SERVICE_HOST") {
		t.Errorf("%q", got)
	}
}

// The page must have a row for each variable, with its true default.
func TestSettingsPageMatchesEnv(t *testing.T) {
	page, err := os.ReadFile("../docs/reference/settings.md")
	if err != nil {
		t.Fatal(err)
	}
	rows := map[string][]string{}
	for _, row := range regexp.MustCompile("(?m)^\\| `(PEP_\\w+)` \\| (.*?) \\| (.*) \\|$").FindAllStringSubmatch(string(page), -1) {
		rows[row[1]] = row[2:]
	}
	for field, value := range reflect.ValueOf(goodEnv(t)).Elem().Fields() {
		name := field.Tag.Get("envconfig")
		row, found := rows[name]
		if delete(rows, name); !found {
			if name != "" {
				t.Errorf("%s has no row", name)
			}
			continue
		}
		if stated, isValue := strings.CutPrefix(row[0], "`"); isValue {
			if diff := cmp.Diff(goodEnv(t), goodEnv(t, name+"="+strings.TrimSuffix(stated, "`"))); diff != "" {
				t.Errorf("%s has another default: %s", name, diff)
			}
		} else if !value.IsZero() {
			t.Errorf("%s has the default %v", name, value)
		}
		if secret := value.Kind() == reflect.Func; secret != strings.HasPrefix(row[1], "Secret.") {
			t.Errorf("%s: secret is %v", name, secret)
		}
		if slices.ContainsFunc(strings.Fields(field.Tag.Get("oneof")), func(choice string) bool { return !strings.Contains(row[1], "`"+choice+"`") }) {
			t.Errorf("the row of %s lacks one of: %s", name, field.Tag.Get("oneof"))
		}
	}
	for name := range rows {
		t.Errorf("%s is not a setting", name)
	}
}
