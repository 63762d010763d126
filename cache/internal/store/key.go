package store

import (
	"crypto/sha256"
	"encoding/binary"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/authzen-pep/authzen-pep/authzen"
)

// Key identifies a question or a search.
type Key [sha256.Size]byte

// Item is something to ask: a search or, if Query.For is empty, a decision.
type Item struct {
	Key   Key
	Query authzen.Query
}

// NewItem hashes the target, if any, and then the question. A question starts
// with a brace and no target does, so different items never hash the same text.
func NewItem(query authzen.Query) Item {
	var room [768]byte // keeps the usual question off the heap
	text := append(append(room[:0], query.For...), query.Question...)
	return Item{sha256.Sum256(text), query}
}

// Tag stands for one subject or resource, in a fixed size. If two collide, a
// purge of one drops both, which is harmless.
type Tag uint32

// Any is the Tag that overlaps every other.
const Any Tag = 0

// NewTag never returns [Any].
func NewTag(kind, id string) Tag {
	sum := sha256.Sum256([]byte(kind + "\x00" + id))
	return Tag(binary.BigEndian.Uint32(sum[:])) | 1
}

func (t Tag) overlaps(other Tag) bool { return t == Any || other == Any || t == other }

// Topic is what an entry or a purge is about.
type Topic struct{ Subject, Resource Tag }

func (t Topic) overlaps(other Topic) bool {
	return t.Subject.overlaps(other.Subject) && t.Resource.overlaps(other.Resource)
}

// topic reads the item's subject and resource. What cannot be read is [Any],
// so that no purge misses it.
func (i Item) topic() Topic {
	var question struct {
		Subject  entity `json:"subject"`
		Resource entity `json:"resource"`
	}
	if json.Unmarshal([]byte(i.Query.Question), &question) != nil {
		return Topic{}
	}
	var topic Topic
	if i.Query.For != authzen.Subjects {
		topic.Subject = question.Subject.tag()
	}
	if i.Query.For != authzen.Resources {
		topic.Resource = question.Resource.tag()
	}
	return topic
}

type entity struct {
	Type string         `json:"type"`
	ID   jsontext.Value `json:"id"`
}

func (e entity) tag() Tag {
	if len(e.ID) == 0 {
		return Any
	}
	if id, err := jsontext.AppendUnquote(nil, e.ID); err == nil {
		return NewTag(e.Type, string(id))
	}
	return NewTag(e.Type, string(e.ID))
}
