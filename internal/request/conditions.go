package request

import (
	"slices"
	"strings"

	"github.com/authzen-pep/authzen-pep/internal/request/form"
)

// OnlyParams reports whether every name in the query, the form and any merged JSON is listed.
func (v *View) OnlyParams(listed func(name string) bool) (bool, error) {
	lists, err := v.sources(nil, anywhere, "")
	if err != nil {
		return false, err
	}
	for _, list := range lists {
		if slices.ContainsFunc(list.Fields, func(f form.Field) bool { return !listed(f.Name) }) {
			return false, nil
		}
	}
	return true, nil
}

// HidesValue reports whether the app may find a wanted value inside the one that was
// sent for a field of request: in a header that is repeated or a list, or in a
// parameter that the framework splits.
func (v *View) HidesValue(field, sent, wanted string) bool {
	if !strings.Contains(sent, ",") || field != "headers" && !v.settings.Framework.SplitsLists {
		return false
	}
	join := func(text string) string { return "," + strings.Join(commaList(text), ",") + "," }
	return strings.Contains(join(sent), join(wanted))
}
