package decision

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"golang.org/x/text/language"

	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/internal/lib/safetext"
	"github.com/authzen-pep/authzen-pep/internal/rules/expr"
	"github.com/authzen-pep/authzen-pep/pep"
)

const (
	maxReason         = 1024 // bytes
	maxTranslations   = 256
	maxAcceptLanguage = 512 // bytes
)

// reasons returns a context's reason for the caller, and its reason for the log.
func (e *Enforcer) reasons(context string, headers pep.Headers) (user string, admin error) {
	if context == "" {
		return "", nil
	}
	members, _ := canon.DecodeObject([]byte(context)) // The finding has the error.
	if len(members) == 0 {
		return "", nil
	}
	if text := chooseReason(members["reason_admin"], ""); text != "" {
		admin = fmt.Errorf("reason_admin: %s", text)
	}
	accept := headers.Get("accept-language")
	if e.reason != nil {
		if value, err := e.reason.Value(expr.Map{"context": members}); err != nil {
			admin = joinErrors(admin, fmt.Errorf("decision.reason: %w", err))
		} else {
			user = chooseReason(value, accept)
		}
	}
	if user == "" {
		user = chooseReason(members["reason_user"], accept)
	}
	return user, admin
}

// chooseReason returns a reason as one bounded line, in the language that suits an
// Accept-Language header best, or "".
func chooseReason(reason any, accept string) string {
	tags, texts := translations(reason)
	switch len(texts) {
	case 0:
		return ""
	case 1:
		return oneLine(texts[0])
	}
	return oneLine(texts[best(tags, accepted(accept))])
}

// best returns the index of the tag that suits the caller. If none does, it prefers
// one without a language, then English, then the first.
func best(tags, wanted []language.Tag) int {
	if len(wanted) > 0 {
		// A matcher is slow to build, and mostly not needed.
		if same := inLanguage(tags, wanted[0]); len(same) == 1 {
			return same[0]
		}
		if _, i, confidence := language.NewMatcher(tags).Match(wanted...); confidence != language.No {
			return i
		}
	}
	return slices.Concat(inLanguage(tags, language.Und), inLanguage(tags, language.English), []int{0})[0]
}

func inLanguage(tags []language.Tag, of language.Tag) (indexes []int) {
	want, _, _ := of.Raw()
	for i, tag := range tags {
		if base, _, _ := tag.Raw(); base == want {
			indexes = append(indexes, i)
		}
	}
	return indexes
}

// translations lists a reason's texts with their languages, in the order of
// their keys. A key is a language, a code, or both: en, 403, en-403.
func translations(reason any) (tags []language.Tag, texts []string) {
	var walk func(value any, tag language.Tag)
	walk = func(value any, tag language.Tag) {
		switch v := value.(type) {
		case string:
			if strings.TrimSpace(v) != "" {
				tags, texts = append(tags, tag), append(texts, v)
			}
		case map[string]any:
			for _, key := range slices.Sorted(maps.Keys(v)) {
				if len(texts) < maxTranslations {
					walk(v[key], cmp.Or(languageOf(key), tag))
				}
			}
		}
	}
	walk(reason, language.Und)
	return tags, texts
}

// languageOf returns the language with which a key starts, or the zero tag.
func languageOf(key string) language.Tag {
	key = key[:min(len(key), 64)]
	// A code of three digits would otherwise be read as a region.
	name := strings.TrimRight(key, "0123456789")
	if !strings.HasSuffix(name, "-") && !strings.HasSuffix(name, "_") {
		name = key
	}
	// Parse returns the part that it understood beside its error.
	tag, _ := language.Parse(strings.TrimRight(name, "-_"))
	if base, script, region := tag.Raw(); base.String() != "und" {
		tag, _ = language.Compose(base, script, region)
		return tag
	}
	return language.Und
}

func accepted(header string) []language.Tag {
	if len(header) > maxAcceptLanguage {
		header = header[:max(strings.LastIndexByte(header[:maxAcceptLanguage], ','), 0)]
	}
	tags, _, _ := language.ParseAcceptLanguage(header) // A bad header asks for nothing.
	return tags
}

// oneLine makes a PDP's text safe for a log line or a terminal.
func oneLine(text string) string {
	if len(text) > maxReason {
		text = safetext.Cut(text, maxReason-len(safetext.Ellipsis))
	}
	return strings.TrimSpace(safetext.Replace(text))
}
