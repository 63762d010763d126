package mapping_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/mapping"
)

func TestTheHeaderOfTheAppsTokenIsItsAlone(t *testing.T) {
	const token = "app_token: {header: X-Token}\n"
	for text, want := range map[string]string{
		"app_token: {}":                             "header is required",
		"app_token:":                                "must be a map",
		"app_token: {header: a b}":                  "not a header's name",
		"app_token: {header: Host}":                 "belongs to the proxy",
		"app_token: {header: Cookie}":               "cookies",
		token + "defaults: {headers: {x-token: a}}": "defaults sets the header",
		token + "rules: [{match: {path: /}, headers: {x_token: a}}]": "the rule sets the header",
	} {
		if _, err := compileWith(text, mapping.Options{}); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
}
