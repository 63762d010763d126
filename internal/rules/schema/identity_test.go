package schema

var (
	audiences = either(texts, oneOf("any"))
	lookupTTL = optional("ttl", duration, "How long an answer is kept")
)

// source is an item of identity, which has one of these keys.
var source = object(
	optional("jwt", object(
		required("issuer", text, "The exact `iss`"),
		required("audiences", audiences, "A list, one of which the token must name; or `any`"),
		optional("audience_claim", text, "The claim that holds the audience. Default: `aud`"),
		optional("jwks_url", text, "Where the keys are. Default: found by OpenID discovery"),
		optional("jwks_file", text, "A file with the keys"),
		optional("from", object(
			optional("header", text, "The header that holds the token"),
			optional("cookie", text, "The cookie that holds the token"),
		), "Where the token is. Default: `Authorization: Bearer`"),
		optional("algorithms", listOf(oneOf("RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "ES512", "EdDSA")), "The algorithms to accept. Default: all"),
		optional("leeway", duration, "The clock difference to allow. Default: 30s"),
	), "A signed token"),
	optional("introspection", object(
		required("url", text, "An RFC 7662 endpoint"),
		optional("client_id", text, "The client that asks"),
		optional("client_secret_file", text, "A file with its secret"),
		optional("audiences", audiences, "A list, one of which `aud` must name"),
		lookupTTL,
	), "An opaque bearer token"),
	optional("whoami", object(
		required("url", text, "The app's URL that says who is logged in"),
		optional("cookies", texts, "The cookies to send; globs are allowed"),
		optional("headers", texts, "The headers to send"),
		optional("format", oneOf("json", "text"), "How `response` is read. Default: `json`"),
		optional("valid", text, "CEL over `response`; false means logged out"),
		optional("claims", members, "A template over `response`. Default: all of it"),
		lookupTTL,
	), "The app's own session"),
	optional("envoy_jwt", object(required("key", text, "The filter's `payload_in_metadata`")), "Claims that Envoy's jwt_authn has verified"),
	optional("peer", typed("object", "null"), "The mTLS principal, as `sub`"),
	optional("header", object(required("claims", mapOf(text), "The header of each claim")), "Headers that a trusted proxy in front has set"),
)
