package outbound

import (
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"
)

// SafeError wraps an error of net/http. Its text leaves out the URL and what is
// quoted of a malformed reply, since either may hold a secret.
func SafeError(err error) error {
	if wrapper, ok := errors.AsType[*url.Error](err); ok {
		err = wrapper.Err
	}
	return safeError{err}
}

type safeError struct{ cause error }

func (e safeError) Unwrap() error { return e.cause }

func (e safeError) Error() string {
	text, _, _ := strings.Cut(e.cause.Error(), `"`)
	return strings.TrimRight(text, ": ")
}

// HideSecrets puts mark wherever a text echoes a credential from these headers.
// That is a value's last word, which follows any scheme, and each long part of a
// value, such as one cookie. Hiding shorter words would make the text unreadable.
func HideSecrets(text, mark string, sent http.Header) string {
	const shortestWord, shortestPart = 3, 8
	var secrets []string
	for _, values := range sent {
		for _, value := range values {
			if word := value[strings.LastIndexByte(value, ' ')+1:]; len(word) >= shortestWord {
				secrets = append(secrets, word)
			}
			for part := range strings.FieldsFuncSeq(value, func(r rune) bool { return strings.ContainsRune(` ;="`, r) }) {
				if len(part) >= shortestPart {
					secrets = append(secrets, part)
				}
			}
		}
	}
	// The longest go first, since one secret may contain another.
	slices.SortFunc(secrets, func(a, b string) int { return len(b) - len(a) })
	for _, secret := range secrets {
		text = strings.ReplaceAll(text, secret, mark)
	}
	return text
}
