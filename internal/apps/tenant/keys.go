package tenant

// spec lists the keys of a rules file that a tenant may use, each with its guard.
// Any other key is refused, so a new one is closed until it is added here.
//
// Use free only for a value of which no part names a file, a URL that the server
// calls, a lifetime, or anything that bears on other apps.
var spec = object(keys{
	"version": free, "$schema": free, "login_url": free,
	"name":     free, // It is ignored.
	"hosts":    (*checker).hosts,
	"pdp":      free, // Check looks at it, since its absence counts too.
	"identity": source,
	"app": freeKeys("framework", "path_case", "trailing_slash", "double_slashes", "encoded_slashes", "semicolons",
		"method_override", "query_and_form", "soap_actions", "trusted_proxies", "own_tokens",
		"encoded_backslashes", "invalid_utf8", "form_methods"),
	"defaults":    object(policyKeys),
	"rules":       bounded(rule),
	"cors":        freeKeys("preflight", "origins"),
	"decision":    freeKeys("reason", "strict"), // With obligations, a tenant could make up one that purges every app's cache.
	"obligations": mapOf(object(keys{"webhook": (*checker).url})),
	"app_token": object(keys{ // Each app's keys are served apart, so no other app trusts the issuer that a tenant names.
		"header": free, "issuer": free, "audience": free, "claims": free, "ttl": (*checker).lifetime, "key_file": oneOrMore((*checker).secret),
	}),
	"log": freeKeys("redact", "params"),
})

var policyKeys = keys{
	"evaluation": free, "require": free, "challenge": free, "headers": free, "response_headers": free, "remove_headers": free,
	"cache":    object(keys{"ttl": (*checker).lifetime, "deny_ttl": (*checker).lifetime, "stale": (*checker).lifetime}),
	"mode":     (*checker).mode,
	"max_body": (*checker).bodySize,
	// Without form and body, a tenant's lookup can only read.
	"lookup": mapOf(object(remoteKeys, keys{
		"path_params": free, "query": free, "headers": free, "cookies": free, "token_header": free, "token_file": (*checker).secret,
	})),
}

var rule = object(policyKeys, keys{
	"name": free, "access": free, "evaluations": free, "each": free, "anonymous": free, "authorization_details": free, "search": free,
	"match":        freeKeys("path", "methods", "hosts", "query", "params", "only_params", "headers", "when"),
	"mcp":          freeKeys("resource", "authorization_servers", "scopes", "tools"), // The server calls none of these URLs.
	"filter":       freeKeys("list", "evaluation"),
	"on_pdp_error": (*checker).onPDPError,
})

var (
	bindingKeys = keys{"dpop": freeKeys("check", "origin"), "mtls": freeKeys("check", "header")}
	tokenKeys   = keys{"audiences": free, "type": free, "claims": free}
	remoteKeys  = keys{"url": (*checker).url, "ttl": (*checker).lifetime, "ca_file": (*checker).secret}
)

var source = object(keys{
	"jwt": both((*checker).discovery, object(tokenKeys, bindingKeys, keys{
		"issuer": free, "signer": free, "audience_claim": free, "algorithms": free,
		"tenants":   (*checker).pathSegments,
		"from":      freeKeys("header", "cookie", "query", "subprotocol"),
		"leeway":    (*checker).lifetime,
		"jwks_url":  (*checker).url,
		"jwks_file": (*checker).secret, "ca_file": (*checker).secret, "token_file": (*checker).secret,
	})),
	"login": object(keys{
		"client_id": free, "scopes": free, "claims": free,
		"url":    free, // The server only sends browsers there.
		"issuer": (*checker).url, "session": (*checker).session,
		"client_secret_file": (*checker).secret, "ca_file": (*checker).secret, "key_file": oneOrMore((*checker).secret),
	}),
	"introspection": object(tokenKeys, bindingKeys, remoteKeys, keys{"client_id": free, "client_secret_file": (*checker).secret}),
	"whoami":        object(remoteKeys, keys{"cookies": free, "headers": free, "format": free, "valid": free, "claims": free}),
	"envoy_jwt":     object(bindingKeys, keys{"key": free}),
	"peer":          object(),
	"header":        freeKeys("claims"),
})

func freeKeys(names ...string) guard {
	all := keys{}
	for _, name := range names {
		all[name] = free
	}
	return object(all)
}
