//go:build extended

package mediawiki

import (
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/e2e/rig"
	"github.com/authzen-pep/authzen-pep/pep"
)

// request reads "TARGET", or "TARGET FORM" for a POST.
func request(way string, headers ...string) rig.Request {
	target, form, isPost := strings.Cut(way, " ")
	if !isPost {
		return rig.Request{Target: target, Headers: headers}
	}
	return rig.Request{Method: http.MethodPost, Target: target, Body: form, Headers: append(headers, "Content-Type: "+formType)}
}

const (
	api       = "/api.php?format=json&action="
	revisions = api + "query&prop=revisions&rvprop=content&rvslots=main&"
	preview   = "/index.php?title=Lunch&action=submit wpPreview=1&wpEditToken=%2B%5C&wpUltimateParam=1&wpUnicodeCheck=%E2%84%B3%F0%9D%92%B2%E2%99%A5%F0%9D%93%8A%F0%9D%93%83%F0%9D%92%BE%F0%9D%92%B8%E2%84%B4%F0%9D%92%B9%E2%84%AF&wpEdittime=1&wpStarttime=1&"
)

// waysToSalaries lists requests to which MediaWiki answers with the text of that page, by the code that refuses them.
var waysToSalaries = map[pep.Code][]string{
	pep.Denied: {
		"/index.php/Salaries", "/index.php?title=Salaries", "/index.php/Salaries/2020", "/index.php/Salaries?title=Lunch",
		"/index.php?curid=2", "/index.php/Lunch?curid=2", "/index.php?curid=02", "/index.php curid=2",
		"/index.php?oldid=2", "/index.php/Lunch?oldid=2", "/index.php?oldid=2&direction=next",
		"/index.php?diff=2", "/index.php?diff=prev&oldid=3", "/index.php?diff=5&oldid=2", "/index.php?diff=2&oldid=4",
		"/index.php/Pay", "/index.php?curid=4", "/index.php/Summary",
		"/index.php/Salaries?action=raw", "/index.php?curid=2&action=raw", "/index.php/Lunch?action=raw&oldid=2",
		"/index.php/Salaries?action=render", "/index.php/Salaries?action=edit", "/index.php/Lunch?action=edit&oldid=2",

		"/index.php?title=salaries&action=raw", "/index.php?title=:Salaries&action=raw", "/index.php?title=_Salaries_&action=raw",
		"/index.php?title=Salaries%23top&action=raw", "/index.php?title=Salaries%23%7CLunch&action=raw",
		"/index.php?title=Salaries%C2%A0&action=raw", "/index.php?title=Sal%E2%80%8Earies&action=raw", "/index.php/S%61laries?action=raw",

		"/index.php/Special:Export/Salaries", "/index.php?title=special:export/Salaries&action=view", "/index.php/SPECIAL:_Export/Salaries",
		"/index.php/Special:PermaLink/2", "/index.php/Special:Diff/3", "/index.php/Special:Redirect/page/2", "/index.php/Special:MyLanguage/Salaries",
		"/index.php?title=Special:Search&search=Erin&fulltext=1&curid=2",

		revisions + "titles=Salaries", revisions + "titles=Lunch%7Csalaries", revisions + "titles=Pay&redirects=1",
		revisions + "pageids=2", revisions + "pageids=3%7C2", revisions + "revids=2",
		api + "parse&page=Salaries", api + "parse&pageid=2", api + "parse&oldid=2", api + "parse&page=Summary",
		api + "compare&fromrev=4&torev=2", api + "compare&fromtitle=Lunch&totitle=Salaries", api + "compare&fromid=2&toid=3",
		api + "parse&contentmodel=wikitext&text=" + url.QueryEscape("{{:Salaries}}"),
		api + "parse&title=Salaries&text=" + url.QueryEscape("{{:{{PAGENAME}}}}"),
		api + "parse contentmodel=wikitext&text=" + url.QueryEscape("{{Pay}}"),
		preview + "wpTextbox1=" + url.QueryEscape("{{:Salaries}}"), preview + "wpTextbox1=" + url.QueryEscape("{{msgnw::salaries}}"),
	},
	pep.RequirementFailed: {
		"/index.php?curid=2x", "/index.php?oldid=2e0", "/index.php?oldid=2.5",
		"/index.php?action=raw&title=" + url.QueryEscape("Salaries#&#0;"), "/index.php/Salaries%23%26%230%3B?action=raw",
		revisions + "titles=%1FLunch%1FSalaries",
		preview + "wpTextbox1=" + url.QueryEscape("{{SUBST::Salaries}}"),
		preview + "wpSection=new&wpTextbox1=x&wpSummary=" + url.QueryEscape("{{:Salaries}}"),
	},
	pep.NoRule: {
		"/index.php?title=Special:Export&pages=Salaries", "/index.php?title=Special:ComparePages&page1=Lunch&page2=Salaries",
		"/index.php?title=Special:ExpandTemplates&input=x&wpInput=" + url.QueryEscape("{{:Salaries}}"),
		"/index.php?title=New&action=edit&preload=Salaries", "/index.php?title=New&action=edit&editintro=Salaries",
		"/index.php/Salaries?action=history&feed=rss",
		revisions + "generator=allpages", revisions + "generator=search&gsrsearch=Salaries", api + "query&prop=revisions&titles=Lunch&rvdiffto=2",
		api + "query&list=allrevisions&arvprop=content&arvslots=main", api + "query&titles=Salaries&export=1",
		api + "expandtemplates&prop=wikitext&text=" + url.QueryEscape("{{:Salaries}}"), "/api.php?action=feedrecentchanges",
		"/?curid=2", "/rest.php/v1/page/Salaries", "/rest.php/v1/revision/2",
	},
	pep.AmbiguousRequest: {
		"/index.php?curid=3&curid=2", "/index.php?curid=3 curid=2", "/index.php?title=Lunch&title=Salaries",
	},
}

func (s *site) refusesEveryWay(t *testing.T) {
	dave := s.bearer(t, "dave")
	direct := rig.Client{Addr: strings.TrimPrefix(s.backend, "http://")}
	for code, ways := range waysToSalaries {
		for _, way := range ways {
			unguarded := direct.Do(t, request(way))
			for redirects := 0; redirects < 3 && unguarded.Status/100 == 3; redirects++ {
				unguarded = direct.Get(t, strings.TrimPrefix(unguarded.Header.Get("Location"), s.origin))
			}
			if !strings.Contains(unguarded.Body, secret) {
				t.Errorf("%s is no way to the page: status %d", way, unguarded.Status)
			}
			if response := s.Do(t, request(way, dave)); response.Code() != code || response.Seen != nil {
				t.Errorf("%s: got %d %q, want %s: %s", way, response.Status, response.Code(), code, s.server.Logged(t, response).Error)
			}
		}
	}

	// The reply about a page is not reused once that has become a redirect.
	s.Get(t, "/index.php/Trap", dave).Passed(t)
	s.Do(t, request(api+"edit title=Trap&token=%2B%5C&text="+url.QueryEscape("#REDIRECT [[Salaries]]"), dave)).Passed(t)
	s.Get(t, "/index.php/Trap", dave).Refused(t, pep.Denied)

	// Only editors may have wikitext parsed, whichever page they name.
	bob := s.bearer(t, "bob")
	for _, page := range []string{"", "&search=x", "&title=Special:Search", "&title=Special:UserLogin"} {
		s.Do(t, request(api+"parse&contentmodel=wikitext&text=Hello"+page, bob)).Refused(t, pep.Denied)
	}
	s.Get(t, "/images/none?curid=2", dave).Refused(t, pep.RequirementFailed)
}

func (s *site) permitsTheRest(t *testing.T) {
	dave := s.bearer(t, "dave")
	for way, want := range map[string]string{
		"/index.php/Lunch": "soup and bread", "/index.php/Food": "soup and bread", "/index.php?curid=3": "soup and bread",
		"/index.php?oldid=4": "There is soup.", "/index.php?title=lunch&action=raw": "soup and bread",
		"/index.php?diff=5": "diff-addedline", "/index.php?title=Lunch&diff=prev&oldid=5": "diff-addedline",
		"/index.php?title=Lunch&type=revision&diff=5&oldid=4": "diff-addedline", "/index.php/Lunch?action=history": "pagehistory",
		"/index.php/Special:RecentChanges": "Lunch",
		revisions + "pageids=3":            "soup and bread", api + "compare&fromrev=4&torev=5": "diff-addedline",
		preview + "wpTextbox1=" + url.QueryEscape("{{Hello}}"): "Good morning",
		// The recipe says that it cannot hide this.
		"/index.php?search=Erin&fulltext=1": secret,
	} {
		if response := s.Do(t, request(way, dave)); response.Status != http.StatusOK || !strings.Contains(response.Body, want) {
			t.Errorf("%s: got %d %q without %q: %s", way, response.Status, response.Code(), want, s.server.Logged(t, response).Error)
		}
	}
	edit := api + "edit title=Notes&text=Hello&token=%2B%5C"
	s.Do(t, request(edit, s.bearer(t, "bob"))).Refused(t, pep.Denied)
	if response := s.Do(t, request(edit, dave)); !strings.Contains(response.Body, "Success") {
		t.Errorf("an editor's script got %s", response)
	}
	s.Get(t, "/index.php/Lunch").Refused(t, pep.Unauthenticated)
}
