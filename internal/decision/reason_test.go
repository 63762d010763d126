package decision_test

import (
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"github.com/authzen-pep/authzen-pep/pep"
)

const ownWords = "The policy does not allow this request."

func TestReasonInTheCallersLanguage(t *testing.T) {
	const three = `{"de-403":"nein","en-403":"no","es-403":"jamás"}`
	f := compile(t, "")
	for _, test := range []struct{ reason, accept, want string }{
		{`"plain"`, "de", "plain"},
		{`{"403":"coded"}`, "de", "coded"},
		{`{"not_owner":"named"}`, "de", "named"},
		{three, "es", "jamás"},
		{three, "ES-mx", "jamás"},
		{three, "fr, de;q=0.4, es;q=0.5", "jamás"},
		{three, "es;q=0, de", "nein"},
		{three, "", "no"},
		{three, "*", "no"},
		{three, "ja", "no"},
		{three, ";;=\xff", "no"},
		{three, "de," + strings.Repeat("fr;q=0.1,", 10000), "nein"},
		{`{"403":"coded","en":"no","nl":"nee"}`, "nl-BE", "nee"},
		{`{"403":"coded","en":"no","nl":"nee"}`, "ja", "coded"},
		{`{"pt-BR-403":"br","pt-PT-403":"pt"}`, "pt-PT", "pt"},
		{`{"pt-BR-403":"br","pt-PT-403":"pt"}`, "pt-BR", "br"},
		{`{"zh-Hans":"s","zh-Hant":"t"}`, "zh-TW", "t"},
		{`{"de":"de","en-GB":"gb"}`, "ja", "gb"},
		{`{"de-E42":"de","en-E42":"en"}`, "de", "de"},
		{`{"de-not_owner":"de","en-not_owner":"en"}`, "de", "de"},
		{`{"en":{"403":"no"},"nl":{"403":"nee"}}`, "nl", "nee"},
		{`{"403":{"en":"no","nl":"nee"}}`, "nl", "nee"},
		{`{"en":7,"nl":"nee"}`, "en", "nee"},
		{`"a\r\nb\u001b[0m <b>"`, "", "a  b [0m <b>"},
		{`"` + strings.Repeat("é", 5000) + `"`, "", strings.Repeat("é", 510) + "…"},
		{`" "`, "", ownWords},
		{`{}`, "", ownWords},
		{`7`, "", ownWords},
	} {
		c := caseOf(deny(`{"reason_user":` + test.reason + `}`))
		c.Headers = pep.Headers{{Name: "accept-language", Value: test.accept}}
		if got := f.outcome(t, c); got.Code != pep.Denied || got.Detail != test.want {
			t.Errorf("%.60s for %.30q: %s %q, want %q", test.reason, test.accept, got.Code, got.Detail, test.want)
		}
	}
}

func TestReasonAdminGoesOnlyToTheLog(t *testing.T) {
	for _, more := range []string{"", `,"acr_values":"gold"`} {
		got := compile(t, "").outcome(t, caseOf(deny(`{"reason_admin":{"403":"policy C076"}`+more+`}`)))
		if strings.Contains(got.Detail, "C076") || !strings.Contains(got.Cause.Error(), "policy C076") {
			t.Errorf("detail %q, cause %q", got.Detail, got.Cause)
		}
	}
}

func TestReasonElsewhere(t *testing.T) {
	f := compile(t, "decision: {reason: context.why}")
	for context, want := range map[string]string{
		`{"why":"closed","reason_user":"other"}`: "closed",
		`{"why":{"de":"zu","en":"closed"}}`:      "closed",
		`{"reason_user":"other"}`:                "other",
		`{"a":1}`:                                ownWords,
	} {
		if got := f.outcome(t, caseOf(deny(context))); got.Code != pep.Denied || got.Detail != want {
			t.Errorf("%s: %s %q, want %q", context, got.Code, got.Detail, want)
		}
	}
}

func FuzzContextOfADenial(f *testing.F) {
	f.Add(`{"reason_user":{"en-403":"a","es":"b\n"}}`, "es;q=0.5")
	f.Add(`{"acr_values":"a \"b\"","amr_values":["c\r\n"]}`, "")
	f.Add(obliged(gold, terminate, unknown), "*")
	enforcer := compile(f, "")
	f.Fuzz(func(t *testing.T, context, accept string) {
		c := caseOf(deny(context))
		c.Headers, c.Shadow = pep.Headers{{Name: "accept-language", Value: accept}}, true
		got := enforcer.outcome(t, c)
		text := got.Detail
		if got.Code != pep.Denied {
			text += challenge(t, got)
		}
		if len(got.Detail) > 1024 || !utf8.ValidString(text) || strings.ContainsFunc(text, unicode.IsControl) {
			t.Errorf("unsafe text %q", text)
		}
	})
}
