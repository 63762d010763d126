package schema

var (
	audiences = either(texts, oneOf("any"))
	lookupTTL = optional("ttl", duration, "How long an answer is kept")
	caFile    = optional("ca_file", text, "A PEM file with the authorities to trust in place of the system's")
	tokenType = optional("type", either(texts, text), "The type that a token must have, such as `at+jwt`; or a list")
	overlay   = optional("claims", members, "A template over `token`, whose members are laid over the verified claims")
	dpop      = optional("dpop", object(
		optional("check", boolean, "Whether a token that is bound to a key needs a proof. Default: true"),
		optional("origin", either(texts, text), "The app's public origin, or a list. Default: that of the request"),
	), "Tokens that are bound to a key (RFC 9449)")
	mtls = optional("mtls", object(
		optional("check", boolean, "Whether a token that is bound to a certificate needs it. Default: only with `header`"),
		optional("header", text, "The header in which a trusted proxy passes the certificate on"),
	), "Tokens that are bound to a client certificate (RFC 8705)")
)

// source is an item of identity, which has one of these keys.
var source = object(
	optional("jwt", object(
		required("issuer", text, "The exact `iss`"),
		optional("tenants", texts, "The tenants that may stand for `{tenantid}` in the issuer"),
		optional("signer", text, "What the token's header must have as `signer`"),
		required("audiences", audiences, "A list, one of which the token must name; or `any`"),
		optional("audience_claim", text, "The claim that holds the audience. Default: `aud`"),
		optional("jwks_url", text, "Where the keys are. Default: found by OpenID discovery"),
		optional("jwks_file", text, "A file with the keys"),
		caFile,
		optional("token_file", text, "A file with a bearer token for fetching the keys"),
		optional("from", object(
			optional("header", text, "The header that holds the token"),
			optional("cookie", text, "The cookie that holds the token"),
			optional("query", text, "The parameter that holds the token"),
			optional("subprotocol", text, "The WebSocket subprotocol that the token follows"),
		), "Where the token is. Default: `Authorization: Bearer`"),
		optional("algorithms", listOf(oneOf("RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "ES512", "EdDSA")), "The algorithms to accept. Default: all"),
		optional("leeway", duration, "The clock difference to allow. Default: 30s"),
		tokenType, overlay, dpop, mtls,
	), "A signed token"),
	optional("login", object(
		required("issuer", text, "The OpenID Connect issuer"),
		required("client_id", text, "The app's client there"),
		optional("client_secret_file", text, "A file with its secret"),
		required("key_file", either(texts, text), "A file with 32 random bytes or more, for the cookie; or a list, whose first encrypts"),
		required("url", text, "The app's public origin"),
		optional("scopes", texts, "What to ask for beside `openid`. Default: `profile` and `email`"),
		optional("session", duration, "How long a login lasts. Default: 1h"),
		caFile, overlay,
	), "A browser's login"),
	optional("introspection", object(
		required("url", text, "An RFC 7662 endpoint"),
		optional("client_id", text, "The client that asks"),
		optional("client_secret_file", text, "A file with its secret"),
		optional("audiences", audiences, "A list, one of which `aud` must name"),
		lookupTTL, caFile, tokenType, overlay, dpop, mtls,
	), "An opaque bearer token"),
	optional("whoami", object(
		required("url", text, "The app's URL that says who is logged in"),
		optional("cookies", texts, "The cookies to send; globs are allowed"),
		optional("headers", texts, "The headers to send"),
		optional("format", oneOf("json", "text"), "How `response` is read. Default: `json`"),
		optional("valid", text, "CEL over `response`; false means logged out"),
		optional("claims", members, "A template over `response` and `basic.user`. Default: all of it"),
		lookupTTL, caFile,
	), "The app's own session"),
	optional("envoy_jwt", object(required("key", text, "The filter's `payload_in_metadata`"), dpop, mtls), "Claims that Envoy's jwt_authn has verified"),
	optional("peer", typed("object", "null"), "The mTLS principal, as `sub`"),
	optional("header", object(required("claims", mapOf(text), "The header of each claim")), "Headers that a trusted proxy in front has set"),
)
