package framework

import "regexp"

var (
	exactCase      = Setting{"path_case", "exact"}
	anyCase        = Setting{"path_case", "insensitive"}
	ignoreSlash    = Setting{"trailing_slash", "ignore"}
	mergeSlashes   = Setting{"double_slashes", "merge"}
	stripSemicolon = Setting{"semicolons", "strip"}
	keepSemicolon  = Setting{"semicolons", "keep"}
	followOverride = Setting{"method_override", "follow"}
	keepEncoded    = Setting{"encoded_slashes", "keep"}
)

var (
	foldsCase        = Hazard{exactCase, "runs /Admin as /admin"}
	heedsCase        = Hazard{anyCase, "may run another route for /Docs than for /docs"}
	heedsSlash       = Hazard{ignoreSlash, "may run another route for /docs/ than for /docs"}
	mergesSlashes    = Hazard{Setting{"double_slashes", "keep"}, "may run //admin as /admin"}
	keepsSlashes     = Hazard{mergeSlashes, "may run another route for /docs//7 than for /docs/7"}
	decodesSlashes   = Hazard{keepEncoded, "runs /admin%2Fusers as /admin/users"}
	leavesSlashes    = Hazard{keepEncoded, "reads both a%2Fb and a%252Fb as a%2Fb"}
	turnsBackslashes = Hazard{Setting{"encoded_backslashes", "keep"}, "may run /admin%5Cusers as /admin/users"}
	keepsSemicolons  = Hazard{stripSemicolon, "reads /docs/7;x as the document 7;x"}
	stripsSemicolons = Hazard{keepSemicolon, "runs /admin;x as /admin"}
	replacesBytes    = Hazard{Setting{"invalid_utf8", "keep"}, "reads different bytes that are not UTF-8 as the same character"}
	mixesParams      = Hazard{Setting{"query_and_form", "separate"}, "offers the query and the form as one set of parameters"}
)

var (
	post       = []string{"POST"}
	postToEdit = []string{"POST", "PUT", "PATCH"}
	// WithBody holds the methods on which clients send forms.
	WithBody = []string{"POST", "PUT", "PATCH", "DELETE"}
)

var table = []Framework{
	{
		Name: "php", Tested: "PHP 8.2",
		Settings: []Setting{keepSemicolon},
		Unsafe:   []Hazard{heedsCase, mergesSlashes, decodesSlashes, keepsSemicolons, mixesParams},
		Paths:    Paths{Scripts: true},
		Bodies:   Bodies{FormMethods: post, MultipartMethods: post, MaxForm: 8 << 20},
		Params:   Params{FromCookies: true},
		Cookies:  Cookies{Unescapes: true, KeepsQuotes: true},
	},
	{
		Name: "laravel", Tested: "Laravel 8",
		Settings:  []Setting{exactCase, ignoreSlash, keepSemicolon, followOverride},
		Unsafe:    []Hazard{heedsCase, mergesSlashes, decodesSlashes, keepsSemicolons, mixesParams},
		Paths:     Paths{Scripts: true},
		Bodies:    Bodies{FormMethods: WithBody, MultipartMethods: post, MaxForm: 8 << 20},
		Params:    Params{JSONTypes: regexp.MustCompile(`(?i)^.*[/+]json.*$`), ShallowMerge: true, Trims: true},
		Cookies:   Cookies{Unescapes: true, KeepsQuotes: true},
		Overrides: InHeader | InQuery | InForm | InJSON,
	},
	{
		Name: "rails", Tested: "Rails 6.1",
		Settings: []Setting{exactCase, ignoreSlash, mergeSlashes, keepSemicolon, followOverride},
		Unsafe:   []Hazard{heedsCase, mergesSlashes, keepsSemicolons, mixesParams},
		Paths:    Paths{FormatSuffix: true, RawLiterals: true},
		Bodies:   Bodies{FormMethods: WithBody, MultipartMethods: WithBody, Untyped: true},
		Params: Params{
			JSONTypes:    regexp.MustCompile(`(?i)^(application/(json|jsonrequest|[^;,]*\+json)|text/x-json)\s*([;,].*)?$`),
			ShallowMerge: true, PathWins: true,
		},
		Cookies:   Cookies{Unescapes: true, PlusIsSpace: true, KeepsQuotes: true},
		Overrides: InHeader | InForm,
	},
	{
		Name: "sinatra", Tested: "Sinatra 3.0",
		Settings:  []Setting{exactCase, mergeSlashes, keepSemicolon, followOverride},
		Unsafe:    []Hazard{heedsCase, heedsSlash, mergesSlashes, decodesSlashes, turnsBackslashes, keepsSemicolons, mixesParams},
		Bodies:    Bodies{FormMethods: WithBody, MultipartMethods: WithBody, Untyped: true},
		Params:    Params{ShallowMerge: true, PathWins: true},
		Cookies:   Cookies{Unescapes: true, PlusIsSpace: true, KeepsQuotes: true},
		Overrides: InHeader | InForm,
	},
	{
		Name: "django", Tested: "Django 5.2",
		Settings: []Setting{exactCase, keepSemicolon},
		Unsafe:   []Hazard{heedsCase, heedsSlash, keepsSlashes, decodesSlashes, keepsSemicolons},
		Bodies:   Bodies{FormMethods: post, MultipartMethods: post, NeedsLength: true, FormCharset: true},
		Params:   Params{QueryCharset: true},
	},
	{
		Name: "flask", Tested: "Flask 3.1",
		Settings: []Setting{exactCase, keepSemicolon},
		Unsafe:   []Hazard{heedsCase, heedsSlash, mergesSlashes, decodesSlashes, keepsSemicolons, replacesBytes, mixesParams},
		Bodies:   Bodies{FormMethods: WithBody, MultipartMethods: WithBody, UTF8Filenames: true},
		Cookies:  Cookies{Latin1: true},
	},
	{
		Name: "express", Tested: "Express 4 and 5",
		Settings: []Setting{anyCase, ignoreSlash, keepSemicolon},
		Unsafe:   []Hazard{foldsCase, keepsSlashes, keepsSemicolons},
		Paths:    Paths{RawLiterals: true},
		Bodies:   Bodies{FormMethods: WithBody, MultipartMethods: WithBody, Gzip: true},
		Params:   Params{JoinsRepeats: true},
		Cookies:  Cookies{Unescapes: true, Latin1: true, JSONPrefix: "j:"},
	},
	{
		Name: "servlet", Tested: "Tomcat 10.1 and Jetty 12",
		Settings: []Setting{exactCase, stripSemicolon},
		Unsafe:   []Hazard{heedsCase, heedsSlash, mergesSlashes, decodesSlashes, turnsBackslashes, stripsSemicolons, replacesBytes, mixesParams},
		Bodies:   Bodies{FormMethods: post, MultipartMethods: post, FormCharset: true, MaxForm: 2 << 20, MaxParts: 50, MaxPartHead: 512},
		Cookies:  Cookies{Strict: true},
	},
	{
		Name: "spring", Tested: "Spring Boot 3.5",
		Settings: []Setting{exactCase, stripSemicolon},
		Unsafe:   []Hazard{heedsCase, heedsSlash, mergesSlashes, stripsSemicolons, replacesBytes, mixesParams},
		Bodies:   Bodies{FormMethods: WithBody, MultipartMethods: WithBody, MaxForm: 2 << 20},
		Params:   Params{FromHeaders: true, JoinsRepeats: true, JoinsSources: true, SplitsLists: true},
		Cookies:  Cookies{Unescapes: true, Strict: true},
	},
	{
		Name: "go", Tested: "Go's net/http",
		Settings: []Setting{exactCase, keepSemicolon},
		Unsafe:   []Hazard{heedsCase, heedsSlash, keepsSemicolons, mixesParams},
		Bodies:   Bodies{FormMethods: postToEdit, MultipartMethods: WithBody, MaxForm: 10 << 20, MaxParts: 1000},
		Cookies:  Cookies{Strict: true},
	},
	{
		Name: "aspnet", Tested: "ASP.NET Core 10",
		Settings: []Setting{anyCase, ignoreSlash, keepSemicolon},
		Unsafe:   []Hazard{foldsCase, keepsSlashes, leavesSlashes, keepsSemicolons, mixesParams},
		Bodies:   Bodies{FormMethods: WithBody, MultipartMethods: WithBody, BadFormDropsAll: true, MaxForm: 4 << 20, MaxPartHead: 4 << 10},
		Params:   Params{FormWins: true, Nameless: true, AnyCase: true, JoinsRepeats: true, TrimsBlank: true},
		Cookies:  Cookies{Unescapes: true, KeepsQuotes: true, Strict: true},
	},
}
