package cache

import "github.com/authzen-pep/authzen-pep/cache/internal/store"

// Ref names a subject or a resource. An id that is not a string in a question
// is named by its canonical JSON, such as 42.
type Ref struct {
	Type string `json:"type"`
	ID   string `json:"id"`
}

// Selector picks the entries about a subject, about a resource or, given both,
// about the two together. The zero Selector picks all.
type Selector struct {
	Subject  *Ref `json:"subject,omitempty"`
	Resource *Ref `json:"resource,omitempty"`
}

// Purge drops the selected entries and returns their number. A search for
// subjects is about every subject, and one for resources about every resource.
//
// A selected answer that is on its way is not stored, and is given only to
// callers that were already waiting for it.
func (c *Cache) Purge(selector Selector) int {
	return c.store.Purge(store.Topic{Subject: selector.Subject.tag(), Resource: selector.Resource.tag()})
}

func (r *Ref) tag() store.Tag {
	if r == nil {
		return store.Any
	}
	return store.NewTag(r.Type, r.ID)
}
