package decision

import (
	"fmt"
	"maps"
	"slices"
	"strings"
)

// unread returns an error that names a member of the context to which none of
// the paths leads, or nil.
func unread(members map[string]any, paths [][]string) error {
	if members["reason_user"] != nil || members["reason_admin"] != nil {
		paths = append(slices.Clip(paths), []string{"id"}) // The drafts number their reasons.
	}
	if path := firstUnread(members, paths); path != nil {
		return fmt.Errorf("decision.strict is set, and nothing reads %.200q in the permit's context", strings.Join(path, "."))
	}
	return nil
}

// firstUnread looks into objects only: reading part of a list reads the list.
func firstUnread(value any, paths [][]string) []string {
	object, ok := value.(map[string]any)
	if !ok || slices.ContainsFunc(paths, func(path []string) bool { return len(path) == 0 }) {
		return nil
	}
	for _, name := range slices.Sorted(maps.Keys(object)) {
		var below [][]string
		for _, path := range paths {
			if path[0] == name {
				below = append(below, path[1:])
			}
		}
		if below == nil {
			return []string{name}
		}
		if rest := firstUnread(object[name], below); rest != nil {
			return append([]string{name}, rest...)
		}
	}
	return nil
}
