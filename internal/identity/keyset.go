package identity

import (
	"bytes"
	"context"
	"crypto/rsa"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

	"github.com/go-jose/go-jose/v4"

	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
	"github.com/authzen-pep/authzen-pep/internal/lib/watched"
)

const (
	maxKeys    = 1000
	minRSABits = 2048 // RFC 7518, section 3.3
	// maxTries bounds the work for a token whose kid does not single out a key.
	maxTries = 16
)

var errNoKeys = errors.New("the key set has no public signing key: RSA of at least 2048 bits, EC or Ed25519")

// keySource gives an issuer's keys.
type keySource interface {
	// current never blocks on the network. It returns the same pointer for as
	// long as the keys stay the same, and nil before any are known.
	current() *keySet
	// refetch looks for keys newer than those seen, which lack this kid. It
	// fails if it cannot tell which keys the issuer has.
	refetch(ctx context.Context, seen *keySet, kid string) (*keySet, error)
}

// keySet is an immutable set of public keys. A nil one is empty.
type keySet struct {
	keys []jose.JSONWebKey
	sum  digest // of the document
}

// parseKeySet reads a JWKS and leaves out each key that it cannot use, as
// RFC 7517, section 5 asks. An empty set is how an issuer withdraws every key.
func parseKeySet(document []byte) (*keySet, error) {
	object, err := canon.DecodeObject(bytes.TrimPrefix(document, []byte("\uFEFF")))
	list, ok := object["keys"].([]any)
	if err != nil || !ok {
		return nil, errors.New(`not a JSON Web Key Set, which looks like {"keys": [...]}`)
	}
	if len(list) > maxKeys {
		return nil, fmt.Errorf("the key set has more than %d keys", maxKeys)
	}
	set := &keySet{sum: sha256.Sum256(document)}
	for _, item := range list {
		if key, ok := parseKey(item); ok {
			set.keys = append(set.keys, key)
		}
	}
	return set, nil
}

func parseKey(item any) (key jose.JSONWebKey, ok bool) {
	members, _ := item.(map[string]any)
	if operations, listed := members["key_ops"].([]any); listed && !slices.Contains(operations, "verify") {
		return key, false
	}
	// Certificates are not used, and issuers get their encodings wrong.
	for _, name := range [...]string{"x5c", "x5t", "x5t#S256", "x5u"} {
		delete(members, name)
	}
	text, err := canon.Append(nil, item)
	if err != nil || key.UnmarshalJSON(text) != nil || key.Use != "" && key.Use != "sig" {
		return key, false
	}
	key = key.Public() // of a symmetric key, that is an invalid one
	if public, isRSA := key.Key.(*rsa.PublicKey); isRSA && public.N.BitLen() < minRSABits {
		return key, false
	}
	return key, key.Valid()
}

// has reports whether a key has this kid, which is not empty.
func (s *keySet) has(kid string) bool {
	return s != nil && kid != "" && slices.ContainsFunc(s.keys, func(key jose.JSONWebKey) bool { return key.KeyID == kid })
}

// verifies reports whether a key of the set made the signature. Keys that the
// token itself carries or points to are never looked at.
func (s *keySet) verifies(signed *jose.JSONWebSignature) bool {
	if s == nil {
		return false
	}
	header, tries := signed.Signatures[0].Protected, 0
	for _, key := range s.keys {
		if !agree(key.KeyID, header.KeyID) || !agree(key.Algorithm, header.Algorithm) {
			continue
		}
		if _, err := signed.Verify(key.Key); err == nil {
			return true
		}
		if tries++; tries == maxTries {
			break
		}
	}
	return false
}

// agree reports whether two optional values do not contradict each other.
func agree(a, b string) bool { return a == b || a == "" || b == "" }

// fileKeys is a jwks_file.
type fileKeys struct{ file *watched.Value[*keySet] }

func readKeys(path string) (fileKeys, error) {
	file, err := watched.Files(nil, func(contents ...[]byte) (*keySet, error) { return parseKeySet(contents[0]) }, path)
	if err == nil && len(file.Get().keys) == 0 {
		err = errNoKeys
	}
	return fileKeys{file}, err
}

func (f fileKeys) current() *keySet { return f.file.Get() }

func (f fileKeys) refetch(context.Context, *keySet, string) (*keySet, error) {
	return f.file.Get(), nil
}
