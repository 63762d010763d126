package schema

import (
	"slices"

	"github.com/authzen-pep/authzen-pep/internal/request/framework"
)

var (
	text       = typed("string", "number", "boolean")
	texts      = listOf(text)
	boolean    = typed("boolean")
	anything   = value{}
	duration   = value{Type: []string{"string", "integer"}, Pattern: `^(0|([0-9.]+(ns|us|µs|ms|s|m|h))+)$`}
	size       = value{Type: []string{"string", "integer"}, Pattern: `^[0-9.]+ *([kKmMgG][iI]?)?[bB]?$`}
	expression = value{Type: []string{"string"}, Pattern: `^\$[^$]`}
	members    = either(typed("object"), expression)
)

var file = object(
	required("version", oneOf(1, "1"), "The format's version, which is `1`"),
	optional("name", text, "The app's name in logs, metrics and challenges. Default: the file's name"),
	optional("hosts", texts, "The hosts that the file is for, each exact or `\"*.suffix\"`. Default: those that no other file claims"),
	optional("pdp", text, "The [named PDP](settings.md#several-pdps) that the app asks. Default: the one at `PEP_PDP_URL`"),
	optional("identity", listOf(source), "How callers are known; see [Identity](identity.md)"),
	optional("app", app, "How the app reads requests; see [Requests](requests.md)"),
	optional("defaults", object(policyKeys...), "What every rule inherits"),
	optional("rules", listOf(object(slices.Concat(ruleKeys, policyKeys)...)), "The rules, in any order"),
	optional("openapi", listOf(openAPI), "Documents whose operations become rules"),
	optional("login_url", text, "The app's login page, as a template over `request`. A GET that prefers HTML is redirected there in place of any 401 but a step-up"),
	optional("app_token", object(
		required("header", text, "The header that carries it"),
		required("issuer", text, "Its `iss`"),
		required("audience", text, "Its `aud`"),
		required("key_file", either(text, texts), "A file of keys in PEM form, or a list of such files. The first signs, and all are published"),
		optional("ttl", duration, "Its life, from 2s to 24h. Default: 5m"),
		optional("claims", members, "A template over `token` that gives further claims"),
	), "A [signed token](../guides/app-token.md) that tells the app who is calling"),
	optional("cors", object(
		optional("preflight", boolean, "Let preflights pass"),
		optional("origins", texts, "The origins whose scripts may read refusals"),
	), "Calls from other origins; see [Decisions](../guides/decisions.md#calls-from-other-origins)"),
	optional("decision", object(
		optional("reason", text, "CEL over `context` that gives a denial's reason"),
		optional("obligations", text, "CEL over `context` that gives a list of obligations"),
		optional("strict", boolean, "Refuse a permit whose context has members that nothing reads"),
	), "Where a PDP puts reasons and obligations; see [Decisions](../guides/decisions.md#pdps-that-put-these-elsewhere)"),
	optional("obligations", mapOf(object(
		optional("webhook", text, "The URL that obligations of this type are posted to"),
	)), "A webhook for each type of obligation; see [Decisions](../guides/decisions.md#obligations)"),
	optional("log", object(
		optional("redact", texts, "Members of questions to hide, such as `subject.properties.email`"),
		optional("params", texts, "Query and form parameters to log"),
	), "What the decision log hides and adds; see [Decision log](decision-log.md)"),
	optional("$schema", text, "Ignored. It points an editor to the schema"),
)

var ruleKeys = []key{
	optional("name", text, "A unique name for logs and metrics. Default: the methods and the path, with a number if those repeat"),
	required("match", match, "The requests that the rule is for"),
	optional("access", oneOf("public", "authenticated", "deny"), "Decides without the PDP: `public` passes everybody, `authenticated` any known caller, and `deny` nobody"),
	optional("evaluations", listOf(object(questionKeys(true)...)), "Questions that must all be permitted. `evaluation` gives their defaults"),
	optional("each", either(typed("array"), expression), "A list. The questions are asked once for each `item`. An empty list is a `mapping_error`"),
	optional("anonymous", either(boolean, entity(true), expression),
		"The subject to ask about when there is no credential. `true` means `{type: anonymous, id: anonymous}`. A denial is then `unauthenticated`"),
	optional("authorization_details", oneOf("required"), "With `required`, the token must [cover each question](../guides/decisions.md#rich-authorization-requests)"),
	optional("search", mapOf(object(append(questionKeys(false),
		required("for", oneOf("subject", "resource", "action"), "What to search for"))...)),
		"[Searches](#searches) by name, run after a permit"),
	optional("on_pdp_error", oneOf("refuse", "pass"),
		"`refuse` (default) or `pass`, which lets a request in if its only fault is a [PDP that is down](../guides/pdp.md#what-counts-as-an-outage), "+
			"and logs it as not enforced. `pass` is not allowed with `each`, `mcp` or `filter`"),
	optional("mcp", object(
		required("resource", text, "The server's URL, as clients use it"),
		optional("authorization_servers", texts, "Where clients get tokens. Default: the issuers of the `jwt` sources"),
		optional("scopes", texts, "The scopes that every request needs"),
		optional("tools", mapOf(object(
			optional("evaluation", object(questionKeys(true)...), "Members that replace those of the default question"),
			optional("evaluations", listOf(object(questionKeys(true)...)), "Questions that must all be permitted"),
			optional("scopes", texts, "The scopes that a call needs"),
		)), "What is asked for each tool, by its name"),
	), "The path is an [MCP server](../guides/mcp.md), whose messages decide the questions"),
	optional("filter", object(
		optional("list", text, "The dotted path to the list. Default: the response is the list"),
		required("evaluation", object(questionKeys(true)...), "The question for each `item`"),
	), "Drops the items that are denied from a [list in the response](../guides/filtering.md)"),
}

var policyKeys = []key{
	optional("evaluation", object(questionKeys(true)...), "The question: `subject`, `action`, `resource` and `context`. Each replaces that of `defaults` whole"),
	optional("lookup", mapOf(lookup), "[Lookups](../guides/lookups.md) by name, which expressions read as `lookup.NAME`. Merged by name"),
	optional("require", listOf(either(text, object(
		required("condition", text, "The condition"),
		optional("message", text, "Plain text for the caller whom it refuses"),
	))), "CEL conditions over `token` and `request`, without `$`, checked before the PDP is asked. "+
		"Write one as `{condition: …, message: …}` to tell a refused caller why, in plain text. "+
		"Those of `defaults` hold too, except on public and anonymous requests"),
	optional("challenge", oneOf("bearer", "basic"), "What a 401 asks for: `bearer` (default), or `basic` for clients such as git"),
	optional("headers", mapOf(anything), "Templates of [headers](#headers) to set on a passing request. Merged by name"),
	optional("response_headers", mapOf(anything), "Templates of headers to set on the app's response. Merged by name"),
	optional("remove_headers", texts, "Headers to take off a passing request, such as `authorization`. Added to those of `defaults`"),
	optional("cache", either(boolean, object(
		optional("ttl", duration, "The life of a permit"),
		optional("deny_ttl", duration, "The life of a denial"),
		optional("stale", duration, "How long past its life a decision may be used while the PDP is down"),
	)), "`false`, or any of the [lifetimes](../guides/cache.md#choose-lifetimes) `ttl`, `deny_ttl` and `stale`. Merged by key over the [settings](settings.md#cache)"),
	optional("mode", either(oneOf("enforce", "shadow"), expression), "`enforce` (default), [`shadow`](#shadow-mode), or an expression over `token` that gives one of them"),
	optional("max_body", size, "The largest [body](requests.md#bodies) that is read, such as `64KiB`. Default: `PEP_MAX_BODY`"),
}

var lookup = object(
	required("url", text, "The URL. Only its path may have `{name}`"),
	optional("path_params", mapOf(text), "A template for each `{name}`"),
	optional("query", mapOf(text), "Templates of query parameters"),
	optional("form", mapOf(text), "Templates of a form to POST"),
	optional("body", anything, "A template of JSON to POST"),
	optional("headers", either(texts, mapOf(text)), "The caller's headers to send, or templates by name"),
	optional("cookies", texts, "The caller's cookies to send"),
	optional("token_file", text, "A file with a bearer token"),
	optional("token_header", text, "Another header for that token"),
	optional("ca_file", text, "The only authorities to trust"),
	optional("ttl", duration, "The life of a reply. Default: that of the rule's permits"),
)

var match = object(
	required("path", text, "A template such as `\"/documents/{id}\"`"),
	optional("methods", texts, "A list, in upper case. Default: any"),
	optional("hosts", texts, "A list, each exact or `\"*.suffix\"`, without regard to case, port or final dot. Default: any"),
	optional("query", mapOf(text), "Exact values of query parameters"),
	optional("params", mapOf(text), "Exact values of parameters in the query or a form"),
	optional("only_params", texts, "The only names that the query and the form may have. `*` stands for any text; see [Requests](requests.md#public-rules-and-parameters)"),
	optional("headers", mapOf(text), "Exact values of headers"),
	optional("when", text, "A CEL condition over `request`, without `$`"),
)

var openAPI = object(
	required("file", text, "The document"),
	optional("prefix", text, "What stands before each path. Default: the document's base path"),
	optional("hosts", texts, "The hosts that these rules are for, as in `match`"),
	optional("trust_security", boolean, "`true` makes an operation public if its own `security` is `[]` and it has no `x-authzen-mapping`"),
)

var app = object(
	optional("framework", oneOfTexts(framework.Names()), "The app's [framework](frameworks.md). It gives the other keys their defaults"),
	optional("path_case", oneOf("sensitive", "insensitive", "exact"), "How the app compares the literals of paths"),
	optional("trailing_slash", oneOf("strict", "ignore"), "Whether `/a` and `/a/` differ"),
	optional("double_slashes", oneOf("refuse", "merge", "keep"), "What `//` in a path means"),
	optional("encoded_slashes", oneOf("refuse", "keep"), "What `%2F` in a path means"),
	optional("encoded_backslashes", oneOf("refuse", "keep"), "What `%5C` in a path means"),
	optional("invalid_utf8", oneOf("refuse", "keep"), "What bytes in a path mean that are not UTF-8"),
	optional("semicolons", oneOf("refuse", "strip", "keep"), "What `;` in a path means"),
	optional("method_override", oneOf("refuse", "follow", "both"), "Whether the app honours `X-HTTP-Method-Override` and `_method`"),
	optional("form_methods", texts, "The methods on which the app reads a form"),
	optional("query_and_form", oneOf("refuse", "separate"), "Whether the app keeps the query and a form apart"),
	optional("soap_actions", mapOf(text), "The operation of each action that does not end in its name"),
	optional("trusted_proxies", texts, "The networks whose `X-Forwarded-For` is believed"),
	optional("own_tokens", boolean, "A bearer token that no source of identity claims is the app's own, and is ignored"),
)

// questionKeys are the members of a question. A search may leave an id out.
func questionKeys(needsIDs bool) []key {
	action := object(required("name", text, "What is to be done"), optional("properties", members, "Its attributes"))
	return []key{
		optional("subject", either(entity(needsIDs), expression), "Who asks"),
		optional("action", either(action, expression), "What for"),
		optional("resource", either(entity(needsIDs), expression), "On what"),
		optional("context", members, "Anything else that the policy needs"),
	}
}

func entity(needsID bool) value {
	return object(required("type", text, "Its kind"), key{"id", anything, "Which one", needsID}, optional("properties", members, "Its attributes"))
}
