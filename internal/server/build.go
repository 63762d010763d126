// Package server builds the program's parts from its settings as a [Core], and
// runs that as a process with [Serve]: listeners, signals and shutdown.
package server

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/url"
	"time"

	"github.com/authzen-pep/authzen-pep/cache"
	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/internal/apps"
	"github.com/authzen-pep/authzen-pep/internal/apps/tenant"
	"github.com/authzen-pep/authzen-pep/internal/lib/certs"
	"github.com/authzen-pep/authzen-pep/internal/server/purge"
	"github.com/authzen-pep/authzen-pep/pdpclient"
)

// NewPDP returns the client that the settings describe, which must be closed.
// It fails if they name no PDP, and does not use the network.
func NewPDP(env *config.Env) (*pdpclient.Client, error) { return newPDP(env, nil, nil) }

// LoadRules reads the rules that the settings name, for a command.
func LoadRules(env *config.Env) (*apps.Store, error) {
	return loadRules(env, nil, false, func(cache.Selector) {})
}

func newPDP(env *config.Env, logger *slog.Logger, observe func(replica, outcome string, took time.Duration)) (*pdpclient.Client, error) {
	if len(env.PDPURLs) == 0 {
		return nil, errors.New(env.Variable("PEP_PDP_URL") + " is not set; give the base URL of an AuthZEN PDP, such as https://pdp.example.com")
	}
	options := pdpclient.Options{
		URLs: env.PDPURLs, AllowHTTP: env.PDPAllowHTTP, Dialect: pdpclient.Dialect(env.PDPDialect), Timeout: env.PDPTimeout,
		Discovery: env.PDPDiscovery, MetadataURL: env.PDPMetadataURL, MetadataJWKS: env.PDPMetadataJWKS,
		MaxBatch: env.PDPMaxBatch, IgnoreCacheHeaders: env.PDPCacheHeaders == "ignore",
		Token: env.PDPToken, Headers: env.PDPHeaders, Observe: observe, Logger: logger,
	}
	if env.PDPOAuthTokenURL != "" {
		options.OAuth = &pdpclient.OAuth{
			TokenURL: env.PDPOAuthTokenURL, ClientID: env.PDPOAuthClientID, ClientSecret: env.PDPOAuthClientSecret, Scopes: env.PDPOAuthScopes,
			Audience: env.PDPOAuthAudience, Resources: env.PDPOAuthResources,
		}
	}
	hosts := hostsOf(append([]string{env.PDPOAuthTokenURL, env.PDPMetadataURL, env.PDPMetadataJWKS}, env.PDPURLs...)...)
	var err error
	options.TLS, err = certs.Client(logger, certs.Files{Cert: env.PDPCertFile, Key: env.PDPKeyFile, CA: env.PDPCAFile}, func() []string { return hosts })
	if err != nil {
		return nil, fmt.Errorf("TLS to the PDP: %w", err)
	}
	client, err := pdpclient.New(options)
	if err != nil { // The client knows only the default PDP's variables.
		return nil, errors.New(env.Variable(err.Error()))
	}
	return client, nil
}

// loadRules takes the function that purges a subject whose session has ended. A server
// may start with some of a folder's files bad, and may take rules from Kubernetes.
func loadRules(env *config.Env, logger *slog.Logger, serving bool, forget func(cache.Selector)) (*apps.Store, error) {
	tenants, err := tenant.Load(env.Tenants)
	if err != nil {
		return nil, errors.Join(errors.New("PEP_TENANTS must name a file of limits"), err)
	}
	dialects := map[string]pdpclient.Dialect{}
	for _, name := range env.PDPs {
		dialects[name] = pdpclient.Dialect(env.ForPDP(name).PDPDialect)
	}
	return apps.Load(env.Rules, apps.Options{
		Tenants: tenants, Resources: serving && env.AccessRules, Partial: serving,
		PDPs: dialects, NoDefaultPDP: serving && PDPNames(env)[0] != "",
		Logger:  logger,
		MaxBody: env.MaxBody,
		Dialect: pdpclient.Dialect(env.PDPDialect),
		Cache:   cache.Policy{TTL: env.CacheTTL, DenyTTL: env.CacheDenyTTL, Stale: env.CacheStale},
		Purge: func(_ context.Context, subjectType, subjectID string) error {
			forget(cache.Selector{Subject: &cache.Ref{Type: subjectType, ID: subjectID}})
			return nil
		},
	})
}

func newPurger(env *config.Env, logger *slog.Logger, decisions purge.Cache) (*purge.Purger, error) {
	secure, err := certs.Client(logger, certs.Files{CA: env.ValkeyCAFile}, func() []string { return hostsOf(env.ValkeyURL()) })
	if err != nil {
		return nil, fmt.Errorf("PEP_VALKEY_CA_FILE: %w", err)
	}
	purger, err := purge.New(decisions, env.ValkeyURL, secure, logger)
	if err != nil {
		return nil, fmt.Errorf("PEP_VALKEY_URL: %w", err)
	}
	return purger, nil
}

func hostsOf(urls ...string) (hosts []string) {
	for _, text := range urls {
		if u, err := url.Parse(text); err == nil {
			hosts = append(hosts, u.Hostname())
		}
	}
	return hosts
}
