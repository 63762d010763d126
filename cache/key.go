package cache

import (
	"crypto/sha256"
	"encoding/binary"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/authzen-pep/authzen-pep/authzen"
)

// A key identifies a question or a search.
type key [sha256.Size]byte

// An item is something to ask: a search or, if query.For is empty, a decision.
type item struct {
	key   key
	query authzen.Query
}

// newItem hashes the target, if any, and then the question. A question starts
// with a brace and no target does, so different items never hash the same text.
func newItem(query authzen.Query) item {
	var buffer [768]byte // keeps the usual question off the heap
	text := append(append(buffer[:0], query.For...), query.Question...)
	return item{sha256.Sum256(text), query}
}

// A tag stands for one subject or resource, in a fixed size. If two collide, a
// purge of one drops both, which is harmless.
type tag uint32

// anyTag is the tag that overlaps every other.
const anyTag tag = 0

// newTag never returns anyTag.
func newTag(kind, id string) tag {
	sum := sha256.Sum256([]byte(kind + "\x00" + id))
	return tag(binary.BigEndian.Uint32(sum[:])) | 1
}

func (t tag) overlaps(other tag) bool { return t == anyTag || other == anyTag || t == other }

// A topic is what an entry or a purge is about.
type topic struct{ subject, resource tag }

func (t topic) overlaps(other topic) bool {
	return t.subject.overlaps(other.subject) && t.resource.overlaps(other.resource)
}

// topic reads the item's subject and resource. What cannot be read is anyTag,
// so that no purge misses it.
func (i item) topic() topic {
	var question struct {
		Subject  entity `json:"subject"`
		Resource entity `json:"resource"`
	}
	if json.Unmarshal([]byte(i.query.Question), &question) != nil {
		return topic{}
	}
	var t topic
	if i.query.For != authzen.Subjects {
		t.subject = question.Subject.tag()
	}
	if i.query.For != authzen.Resources {
		t.resource = question.Resource.tag()
	}
	return t
}

type entity struct {
	Type string         `json:"type"`
	ID   jsontext.Value `json:"id"`
}

func (e entity) tag() tag {
	if len(e.ID) == 0 {
		return anyTag
	}
	if id, err := jsontext.AppendUnquote(nil, e.ID); err == nil {
		return newTag(e.Type, string(id))
	}
	return newTag(e.Type, string(e.ID))
}
