package identity

import (
	"crypto/hkdf"
	"crypto/sha256"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-json-experiment/json"
)

const (
	minKeyBytes = 32
	maxKeys     = 4

	// These name the two kinds of cookie, each with the version of its format.
	forSession = "session/1"
	forFlow    = "flow/1"
)

// keyRing holds the keys of key_file. The first seals, and all open.
type keyRing struct {
	keys [][]byte
	// opened remembers sessions. A change to any key makes a new ring, which knows none.
	opened partition
}

func (p *Pool) newKeyRing(files ...[]byte) (*keyRing, error) {
	if len(files) > maxKeys {
		return nil, fmt.Errorf("it lists %d files, and may list %d", len(files), maxKeys)
	}
	ring := &keyRing{opened: partition{p.positive, p.owners.Add(1)}}
	for _, content := range files {
		key := keyIn(content)
		if len(key) < minKeyBytes {
			return nil, fmt.Errorf("a key has %d bytes, and needs %d random ones; openssl rand -base64 32 prints one", len(key), minKeyBytes)
		}
		ring.keys = append(ring.keys, key)
	}
	return ring, nil
}

// keyIn takes a binary file as it is. From text it drops what editors add or change.
func keyIn(content []byte) []byte {
	text := strings.Join(strings.Fields(strings.TrimPrefix(string(content), "\uFEFF")), "")
	if !utf8.ValidString(text) || strings.ContainsFunc(text, unicode.IsControl) {
		return content
	}
	return []byte(text)
}

// purpose binds a cookie to its kind, its app and its client, even where apps share a key.
func (l *login) purpose(kind string) string {
	return fmt.Sprintf("authzen-pep %s %q %q %q %q", kind, l.sources.App, l.origin, l.tokens.name, l.clientID)
}

func deriveKey(key []byte, purpose string) []byte {
	derived, _ := hkdf.Key(sha256.New, key, nil, purpose, 32) // It fails only for a length that it cannot give.
	return derived
}

// seal returns the value as a JWE.
func (r *keyRing) seal(purpose string, value any) (string, error) {
	const worthCompressing = 512
	plain, err := json.Marshal(value)
	if err != nil {
		return "", err
	}
	var options jose.EncrypterOptions
	if len(plain) > worthCompressing {
		options.Compression = jose.DEFLATE
	}
	encrypter, err := jose.NewEncrypter(jose.A256GCM, jose.Recipient{Algorithm: jose.DIRECT, Key: deriveKey(r.keys[0], purpose)}, &options)
	if err != nil {
		return "", err
	}
	sealed, err := encrypter.Encrypt(plain)
	if err != nil {
		return "", err
	}
	return sealed.CompactSerialize()
}

// open reports whether one of the keys sealed the text for this purpose, and then fills in value.
func (r *keyRing) open(purpose, text string, value any) bool {
	const maxHeader = 128 // A longer one is not ours, and could hold keys that take time to read.
	if strings.IndexByte(text, '.') > maxHeader {
		return false
	}
	sealed, err := jose.ParseEncryptedCompact(text, []jose.KeyAlgorithm{jose.DIRECT}, []jose.ContentEncryption{jose.A256GCM})
	if err != nil {
		return false
	}
	for _, key := range r.keys {
		if plain, err := sealed.Decrypt(deriveKey(key, purpose)); err == nil {
			return json.Unmarshal(plain, value) == nil
		}
	}
	return false
}
