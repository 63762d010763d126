package cache

import "maps"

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
	selected, purged := topic{selector.Subject.tag(), selector.Resource.tag()}, 0
	for i := range c.shards {
		purged += c.shards[i].purge(selected)
	}
	c.purged.Add(uint64(purged))
	return purged
}

// purge drops the selected entries. Under the same lock it forgets the selected
// fetches that are under way, so they can neither be joined nor store anything.
func (s *shard) purge(selected topic) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	maps.DeleteFunc(s.pending, func(_ key, p *pending) bool { return p.topic.overlaps(selected) })
	if selected.subject != anyTag && s.subjects[selected.subject] == 0 && s.subjects[anyTag] == 0 {
		return 0
	}
	return s.remove(func(e entry) bool { return e.topic.overlaps(selected) })
}

func (r *Ref) tag() tag {
	if r == nil {
		return anyTag
	}
	return newTag(r.Type, r.ID)
}
