package config

import (
	"log/slog"
	"net/http"
	"time"
)

// Env holds the PEP_* environment variables. docs/reference/settings.md describes each.
//
// A secret is a function, so it does not show when an Env is printed. It returns
// the current value of its variable or of the file that the _FILE form names, and
// is nil if neither is set.
//
// The tags hold whole names and envconfig is given no prefix, since it would
// otherwise fall back to the unprefixed ones.
type Env struct {
	// Rules is empty if there are only AccessRules.
	Rules string `envconfig:"PEP_RULES"`
	// AccessRules takes rules from Kubernetes too. Tenants names the file with their limits.
	AccessRules bool   `envconfig:"PEP_ACCESS_RULES"`
	Tenants     string `envconfig:"PEP_TENANTS"`

	// An address is host:port or unix:PATH, or "" where the listener is off.
	GRPCAddr        string        `envconfig:"PEP_GRPC_ADDR"`
	HTTPAddr        string        `envconfig:"PEP_HTTP_ADDR"`
	HTTPStyle       string        `envconfig:"PEP_HTTP_STYLE" oneof:"envoy nginx forwarded"`
	TLSCertFile     string        `envconfig:"PEP_TLS_CERT_FILE"`
	TLSKeyFile      string        `envconfig:"PEP_TLS_KEY_FILE"`
	TLSClientCAFile string        `envconfig:"PEP_TLS_CLIENT_CA_FILE"`
	AdminAddr       string        `envconfig:"PEP_ADMIN_ADDR"`
	AdminToken      func() string `envconfig:"PEP_ADMIN_TOKEN"`

	// PDPURLs may be empty, since not every command calls a PDP.
	PDPURLs              []string           `envconfig:"PEP_PDP_URL"`
	PDPAllowHTTP         bool               `envconfig:"PEP_PDP_ALLOW_HTTP"`
	PDPDiscovery         string             `envconfig:"PEP_PDP_DISCOVERY" oneof:"auto required off"`
	PDPMetadataURL       string             `envconfig:"PEP_PDP_METADATA_URL"`
	PDPMetadataJWKS      string             `envconfig:"PEP_PDP_METADATA_JWKS"`
	PDPDialect           string             `envconfig:"PEP_PDP_DIALECT" oneof:"1.0 nlgov draft-00 2023"`
	PDPTimeout           time.Duration      `envconfig:"PEP_PDP_TIMEOUT"`
	PDPMaxBatch          int                `envconfig:"PEP_PDP_MAX_BATCH"`
	PDPCacheHeaders      string             `envconfig:"PEP_PDP_CACHE_HEADERS" oneof:"honor ignore"`
	PDPToken             func() string      `envconfig:"PEP_PDP_TOKEN"`
	PDPHeaders           func() http.Header `envconfig:"PEP_PDP_HEADERS"`
	PDPOAuthTokenURL     string             `envconfig:"PEP_PDP_OAUTH_TOKEN_URL"`
	PDPOAuthClientID     string             `envconfig:"PEP_PDP_OAUTH_CLIENT_ID"`
	PDPOAuthClientSecret func() string      `envconfig:"PEP_PDP_OAUTH_CLIENT_SECRET"`
	PDPOAuthScopes       []string           `envconfig:"PEP_PDP_OAUTH_SCOPES"`
	PDPOAuthAudience     string             `envconfig:"PEP_PDP_OAUTH_AUDIENCE"`
	PDPOAuthResources    []string           `envconfig:"PEP_PDP_OAUTH_RESOURCE"`
	PDPCAFile            string             `envconfig:"PEP_PDP_CA_FILE"`
	PDPCertFile          string             `envconfig:"PEP_PDP_CERT_FILE"`
	PDPKeyFile           string             `envconfig:"PEP_PDP_KEY_FILE"`

	// PDPs names further PDPs, whose settings [Env.ForPDP] gives.
	PDPs []string `envconfig:"PEP_PDPS"`
	// NamedPDPs holds the PDP fields of each of them.
	NamedPDPs map[string]*Env
	// PDPName is that of the PDP which the PDP fields describe, and empty for the default one.
	PDPName string

	CacheSize    int           `envconfig:"PEP_CACHE_SIZE"`
	CacheTTL     time.Duration `envconfig:"PEP_CACHE_TTL"`
	CacheDenyTTL time.Duration `envconfig:"PEP_CACHE_DENY_TTL"`
	CacheStale   time.Duration `envconfig:"PEP_CACHE_STALE"`
	ValkeyURL    func() string `envconfig:"PEP_VALKEY_URL"`
	ValkeyCAFile string        `envconfig:"PEP_VALKEY_CA_FILE"`

	// StateDir is the folder that keeps blocks and logouts, or empty for none.
	StateDir string `envconfig:"PEP_STATE_DIR"`
	// LogoutTTL is how long a back-channel logout is kept at least.
	LogoutTTL time.Duration `envconfig:"PEP_LOGOUT_TTL"`

	Mode string `envconfig:"PEP_MODE" oneof:"enforce shadow"`
	// MaxBody is in bytes.
	MaxBody       int64         `envconfig:"PEP_MAX_BODY"`
	DecisionLog   string        `envconfig:"PEP_DECISION_LOG"`
	LogLevel      slog.Level    `envconfig:"PEP_LOG_LEVEL"`
	ShutdownDelay time.Duration `envconfig:"PEP_SHUTDOWN_DELAY"`

	// Warnings lists the PEP_* variables that were set but are no setting.
	Warnings []string
}

func defaultEnv() *Env {
	return &Env{
		Rules:           "rules.yaml",
		GRPCAddr:        "127.0.0.1:9191",
		AdminAddr:       "127.0.0.1:9192",
		PDPDiscovery:    "auto",
		PDPDialect:      "1.0",
		PDPTimeout:      time.Second,
		PDPMaxBatch:     50,
		PDPCacheHeaders: "honor",
		CacheSize:       100_000,
		CacheTTL:        30 * time.Second,
		CacheDenyTTL:    5 * time.Second,
		LogoutTTL:       24 * time.Hour,
		Mode:            "enforce",
		MaxBody:         1 << 20,
		DecisionLog:     "stdout",
		LogLevel:        slog.LevelInfo,
		ShutdownDelay:   5 * time.Second,
	}
}
