// Package suggest finds the word that someone probably meant.
package suggest

import (
	"fmt"
	"strings"

	"github.com/agnivade/levenshtein"
)

// longestWord bounds the work done for a word that resembles nothing.
const longestWord = 100

// Nearest returns the choice of which word is a likely misspelling, or "".
func Nearest(word string, choices []string) string {
	if len(word) > longestWord {
		return ""
	}
	nearest, least := "", max(2, len(word)/3)+1
	for _, choice := range choices {
		distance := levenshtein.ComputeDistance(strings.ToLower(word), strings.ToLower(choice))
		if distance < min(least, len(choice)) {
			nearest, least = choice, distance
		}
	}
	return nearest
}

// Hint ends a message about a wrong word with the nearest choice, or with all.
func Hint(word string, choices []string) string {
	if nearest := Nearest(word, choices); nearest != "" {
		return fmt.Sprintf("; did you mean %q?", nearest)
	}
	if len(choices) == 0 {
		return ""
	}
	return "; expected one of: " + strings.Join(choices, ", ")
}
