package identity

import (
	"crypto/sha256"
	"encoding/base64"
	"time"
	"unsafe"

	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/internal/lib/jwks"
	"github.com/authzen-pep/authzen-pep/internal/lib/memo"
)

const shards = 32

// digest stands for a credential, which is never kept.
type digest = [sha256.Size]byte

func digestOf(credential string) digest {
	return sha256.Sum256(unsafe.Slice(unsafe.StringData(credential), len(credential))) //nolint:gosec // Only read; saves a copy on every request.
}

// shortDigest is the digest in base64url. It has 43 characters, which is the least that PKCE allows.
func shortDigest(text string) string {
	sum := digestOf(text)
	return base64.RawURLEncoding.EncodeToString(sum[:])
}

// entry is what is known of a credential.
type entry struct {
	identity *Identity // nil if the credential identifies no caller
	refusal  error     // why there is no identity; nil for a logged-out session
	until    time.Time

	keys   *jwks.Set // the set that verified a JWT
	source int       // whose keys those are, as an index of verifier.jwts
}

// partition is one owner's part of a store that all sources of a pool share, so that
// memory does not grow with the number of apps. An owner that a reload has replaced
// is never used again, so its entries are dead from then on and age out.
type partition struct {
	store *memo.Store[entry]
	owner uint64
}

func (s partition) get(sum digest, now time.Time) (entry, bool) {
	return s.store.Get(memo.Key{Owner: s.owner, Sum: sum}, now)
}

func (s partition) put(sum digest, e entry) {
	size := 0
	if e.identity != nil {
		size = sizeOf(e.identity.Claims)
	}
	s.store.Put(memo.Key{Owner: s.owner, Sum: sum}, e, size, e.until)
}

// sizeOf estimates the memory that a JSON value holds.
func sizeOf(value any) int {
	size := 16
	switch value := value.(type) {
	case string:
		size += len(value)
	case canon.Number:
		size += len(value)
	case []any:
		for _, item := range value {
			size += 32 + sizeOf(item)
		}
	case map[string]any:
		size += max(336, 80*len(value))
		for name, member := range value {
			size += len(name) + sizeOf(member)
		}
	}
	return size
}
