package learn

import (
	"fmt"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/internal/apps"
	"github.com/authzen-pep/authzen-pep/internal/request/framework"
)

// logOf makes a log of requests such as "GET /a", with every word in place of "%s".
func logOf(format, words string) (log string) {
	for word := range strings.FieldsSeq(words) {
		log += "200 " + strings.ReplaceAll(format, "%s", word) + "\n"
	}
	return log
}

// checkQuestions takes what a request asks as "ACTION TYPE:ID PROPERTIES", or its code.
func checkQuestions(t *testing.T, draft *Draft, want map[string]string) {
	t.Helper()
	asJSON, err := draft.JSON()
	if err != nil {
		t.Fatal(err)
	}
	for name, text := range map[string][]byte{"rules.yaml": draft.YAML(), "rules.json": asJSON} {
		server := load(t, name, text)
		for request, want := range want {
			method, target, _ := strings.Cut(request, " ")
			result := try(t, server, method, target, "").Result
			got := string(result.Code)
			for _, question := range result.Questions {
				q, _ := question.Request()
				got = strings.TrimSuffix(fmt.Sprintf("%s %s:%v %v", q.Action.Name, q.Resource.Type, q.Resource.ID, q.Resource.Properties), " map[]")
			}
			if got != want {
				t.Errorf("%s: %s gives %s; want %s\n%s", name, request, got, want, text)
			}
		}
	}
}

var wiki = logOf("GET /wiki/%s", "Main_Page_Two Talk:Cats_2 Special:RecentChanges Why;_how Help help File:Map.png A%2FB") +
	logOf("GET /w/index.php?title=%s&action=edit", "A B C D E") +
	logOf("POST /%s", "w/index.php upload wiki/Talk:Cats_2") +
	logOf("GET /%s", "w/skins/a.css w/skins/run.php api/items/1")

func TestADispatchParameterIsNeverTakenForViewing(t *testing.T) {
	checkQuestions(t, mustDraft(t, "", entries(wiki)), map[string]string{
		"GET /wiki/Cats": "GET page:Cats",
		"GET /w/index.php?title=Cats&action=edit": "edit page:Cats",
		"GET /wiki/Cats?action=delete":            "no_rule",
		"GET /wiki/File:New.png?action=delete":    "no_rule",
		"POST /wiki/Cats?action=delete":           "no_rule",
		"POST /w/index.php?action=delete":         "no_rule",
		"GET /w/skins/run.php?action=delete":      "no_rule",
		// These are not related to the wiki's pages.
		"POST /upload?action=a":     "POST route:/upload",
		"GET /api/items/1?action=a": "GET item:1",
	})
}

func TestUnsafeSettingsAreOnlyMentioned(t *testing.T) {
	draft := mustDraft(t, "", entries(wiki))
	text := string(draft.YAML())
	if strings.Contains(text, "\napp:") || len(draft.Advice()) != 3 {
		t.Errorf("the advice is %q, for\n%s", draft.Advice(), text)
	}
	for _, want := range []string{"such as /wiki/Why;_how", "app.semicolons to keep is not safe", "app.encoded_slashes to keep is not safe", "--framework php", "Do not make it public"} {
		if !strings.Contains(text, want) {
			t.Errorf("the draft lacks %q:\n%s", want, text)
		}
	}
	checkQuestions(t, draft, map[string]string{"GET /wiki/Help;x": "bad_request", "GET /wiki/A%2FB": "bad_request", "GET /wiki/HELP": "GET page:HELP"})
}

func TestNoFrameworkGetsASettingThatIsUnsafeForIt(t *testing.T) {
	log := logOf("GET %s", "/Docs /docs /docs/ //docs /docs;jsessionid=1 /wiki/a;b /files/a%2Fb /orders/1 /orders/2.json /index.php/Page") + "200 POST /docs?_method=DELETE"
	for _, name := range framework.Names() {
		draft, err := draftFor(t, "", name, entries(log))
		if err != nil {
			t.Fatal(err)
		}
		store, err := apps.Load(write(t, "rules.yaml", draft.YAML()), apps.Options{})
		if err != nil {
			t.Fatal(err)
		}
		if warnings := store.Apps()[0].Warnings().Error(); strings.Contains(warnings, "unsafe") || !strings.Contains(string(draft.YAML()), "\n  framework: "+name+"\n") {
			t.Errorf("%s\n%s", warnings, draft.YAML())
		}
		checkQuestions(t, draft, map[string]string{"GET /": "no_rule", "GET /orders/07": "GET order:7", "GET /index.php/Page": "GET route:/index.php/Page"})
	}
}

func TestAFrameworkIsSuggestedOnlyByWhatWasServed(t *testing.T) {
	for log, want := range map[string]string{
		"200 GET /\n404 GET /wp-login.php\n302 GET /a.aspx":      "",
		"200 GET /Default.aspx\n200 GET /a.axd\n200 GET /x.php":  "aspnet",
		"200 GET /index.php/a\n200 GET /b.php":                   "php",
		"200 GET /a.php\n200 GET /b.php\n200 GET /livewire/a.js": "laravel",
		"200 GET /a;jsessionid=1":                                "servlet",
		"200 GET /a.do\n200 GET /actuator/health":                "spring",
		"200 GET /static/admin/css/base.css":                     "django",
		"200 GET /assets/application-9fceb02.css":                "rails",
	} {
		if got := mustDraft(t, "", entries(log)).suggested; got != want {
			t.Errorf("%q suggests %q; want %q", log, got, want)
		}
	}
}

func TestParametersThatNameAThingBecomeTheResource(t *testing.T) {
	draft := mustDraft(t, "", entries(logOf("GET /%s", "orders/1 orders/2.json admin/orders/3 users/1/keys/2 files/9fceb02 x/4")+
		logOf("POST /orders/1/%s", "refund cancel")+
		logOf("GET /product.php?id=%s", "1 2 3 4 5")+logOf("GET /print?invoice_id=%s", "a1 2 3 4 5")+
		logOf("GET /list%s", "?user_id=1 ?user_id=2 ?a")+logOf("GET /find?session_id=%s", "1 2 3 4 5")))
	checkQuestions(t, draft, map[string]string{
		"GET /orders/007":          "GET order:7",
		"GET /orders/7.json":       "GET order:7",
		"GET /orders/seven":        "mapping_error",
		"POST /orders/7/refund":    "POST refund order:7",
		"POST /orders/7/cancel":    "POST cancel order:7",
		"GET /admin/orders/7":      "GET /admin/orders/{id} order:7",
		"GET /users/01/keys/02":    "GET key:2 map[user_id:1]",
		"GET /files/007":           "GET file:007",
		"GET /product.php?id=007":  "GET product:7",
		"GET /print?invoice_id=07": "GET invoice:07",
		"GET /x/4":                 "GET route:/x/{id}",
		"GET /list":                "GET route:/list",
		"GET /find":                "GET route:/find",
	})
	if want := `use resource: {type: user, id: "$int(request.query.user_id)"}`; !strings.Contains(string(draft.YAML()), want) {
		t.Errorf("the draft does not offer %s", want)
	}
}

func TestValuesAreKnownByTheirKin(t *testing.T) {
	const lists = "arts business deans dental faculty forestry"
	draft := mustDraft(t, "", entries(logOf("GET /mail/lists/%s", lists+" law music nursing physics")+logOf("GET /mail/private/%s", lists)+
		logOf("GET /mail/help/%s", "arts billing quota spam filters aliases")+
		logOf("GET /theme/%s", "image.php/boost/theme/1/favicon edit.php/boost")))
	checkQuestions(t, draft, map[string]string{
		"GET /mail/private/zoology":              "GET route:/mail/private/{name}",
		"GET /mail/help/zoology":                 "no_rule",
		"GET /theme/image.php/boost/core/2/logo": "GET route:/theme/image.php/{path...}",
		"GET /theme/edit.php/classic":            "no_rule",
	})
}
