package request

import (
	"slices"
	"strings"

	"github.com/authzen-pep/authzen-pep/internal/request/charset"
	"github.com/authzen-pep/authzen-pep/internal/request/field"
	"github.com/authzen-pep/authzen-pep/internal/request/form"
	"github.com/authzen-pep/authzen-pep/pep"
)

// What LoggedParams keeps of each name, and how far it decompresses a body.
const (
	MaxLoggedValues = 16
	MaxLoggedLength = 256
	maxLoggedBody   = 1 << 20
)

// LoggedParams returns the values that the query and any readable form have for
// these names, or nil. It keeps the first 16 of each, and 256 bytes of those.
func LoggedParams(r *pep.Request, names []string) map[string][]string {
	v := View{request: r, settings: &Settings{MaxBody: max(maxLoggedBody, int64(len(r.Body)))}}
	_, v.rawQuery, _ = strings.Cut(r.Target, "?")
	sent, _ := form.Query(v.rawQuery, charset.Charset{}) // A query that is too long has none.
	if body, err := v.form(); err == nil {
		sent = append(sent, body.Fields...)
	}
	var logged map[string][]string
	for _, f := range sent {
		name := f.Name
		if !slices.Contains(names, name) {
			name = field.ListName(name)
		}
		if !slices.Contains(names, name) || !seenByAll(f) || len(logged[name]) == MaxLoggedValues {
			continue
		}
		if logged == nil {
			logged = map[string][]string{}
		}
		logged[name] = append(logged[name], strings.ToValidUTF8(f.Value[:min(len(f.Value), MaxLoggedLength)], "\ufffd"))
	}
	return logged
}
