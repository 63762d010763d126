package cache

import (
	"crypto/sha256"
	"encoding/hex"
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/authzen"
)

const question = `{"subject":{"type":"user","id":"alice"},"action":{"name":"read"},"resource":{"type":"document","id":"1"},"context":{}}`

// The digests come from sha256sum.
func TestKeysArePinned(t *testing.T) {
	for target, want := range map[authzen.Target]string{
		"":                "c92dc5511aba3a8e2adb05d812e5218a45f3dd6fd7cb52186ab5dd5b0933f550",
		authzen.Subjects:  "00d02f6a3f30bc8ac64d7299e3d7eca907784dda68b7853eab73ec9ee7d0966a",
		authzen.Resources: "d914a122f68cdf6aa08ed38608c9c561f031a20d743faeb6ab0f7649d85d92fa",
		authzen.Actions:   "d3132fcca03bb6d95d75c2d154864cfcc4de81531fb44080193d2aa2563a586b",
	} {
		if key := newItem(authzen.Query{For: target, Question: question}).key; hex.EncodeToString(key[:]) != want {
			t.Errorf("the key for %q is %x, want %s", target, key, want)
		}
	}
}

func TestAKeyCoversAllOfALongQuestion(t *testing.T) {
	long := `{"context":{"a":"` + strings.Repeat("x", 5000) + `"}}`
	if newItem(authzen.Query{Question: authzen.Question(long)}).key != sha256.Sum256([]byte(long)) {
		t.Error("the key is not the hash of the whole question")
	}
}

// FuzzTopic shows that a purge finds a question by any name that it can hold.
func FuzzTopic(f *testing.F) {
	f.Add("user", "alice", "document", "1")
	f.Add(`a"b`, "\\\u2028é", "\x00", `{"id":"x"}`)
	f.Fuzz(func(t *testing.T, subjectType, subjectID, resourceType, resourceID string) {
		question, err := authzen.Request{
			Subject:  authzen.Entity{Type: subjectType, ID: subjectID},
			Resource: authzen.Entity{Type: resourceType, ID: resourceID},
		}.Question()
		if err != nil {
			return
		}
		want := topic{newTag(subjectType, subjectID), newTag(resourceType, resourceID)}
		if got := newItem(authzen.Query{Question: question}).topic(); got != want {
			t.Errorf("%s is about %v, want %v", question, got, want)
		}
	})
}

func TestEveryPurgeDropsWhatCannotBeRead(t *testing.T) {
	for _, question := range []authzen.Question{"", "{}", `{"subject":7}`} {
		if !newItem(authzen.Query{Question: question}).topic().overlaps(topic{newTag("user", "bob"), newTag("document", "2")}) {
			t.Errorf("a purge misses %q", question)
		}
	}
}
