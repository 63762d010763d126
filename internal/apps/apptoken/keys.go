package apptoken

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"errors"
	"fmt"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-json-experiment/json"
)

// These bound the time that a file takes to read, and a signature to make.
const (
	maxKeys                = 8
	minRSABits, maxRSABits = 2048, 4096
	maxKeyBytes            = 2500 // A private RSA key of 4096 bits has about 2,375.
)

// keyRing is one version of an app's keys.
type keyRing struct {
	// id tells its tokens in the cache from those of other apps and other versions.
	id     uint64
	signer jose.Signer
	// slow says that a signature takes long enough for a flood of them to starve other checks.
	slow      bool
	published []byte
}

// parseKeys reads PEM files. The first key signs, and all are published.
func (p *Pool) parseKeys(contents ...[]byte) (_ *keyRing, err error) {
	var blocks []*pem.Block
	for _, text := range contents {
		more, err := keyBlocks(text)
		if err != nil {
			return nil, err
		}
		blocks = append(blocks, more...)
	}
	if len(blocks) > maxKeys {
		return nil, fmt.Errorf("it holds %d keys, and may hold %d", len(blocks), maxKeys)
	}
	ring := &keyRing{id: p.rings.Add(1)}
	var set jose.JSONWebKeySet
	for i, block := range blocks {
		key, err := parseKey(block)
		if err != nil {
			return nil, fmt.Errorf("key %d: %w", i+1, err)
		}
		if i == 0 {
			if err := ring.signWith(key); err != nil {
				return nil, err
			}
		}
		if len(set.Key(key.KeyID)) == 0 {
			set.Keys = append(set.Keys, key.Public())
		}
	}
	ring.published, err = json.Marshal(set)
	return ring, err
}

func keyBlocks(text []byte) (blocks []*pem.Block, _ error) {
	text = bytes.ReplaceAll(text, []byte("\uFEFF"), nil) // Files that were joined may each have had one.
	// The decoder skips a damaged block, which would let the next key sign.
	unread := bytes.Count(text, []byte("-----BEGIN"))
	for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
		unread--
		if block.Type != "EC PARAMETERS" { // OpenSSL writes these ahead of a key, which repeats them.
			blocks = append(blocks, block)
		}
	}
	switch {
	case unread > 0:
		return nil, errors.New("a PEM block is damaged or cut short")
	case len(blocks) == 0:
		return nil, errors.New("it holds no key in PEM form; `openssl genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-256` makes one")
	}
	return blocks, nil
}

var errRSASize = fmt.Errorf("an RSA key must have %d to %d bits", minRSABits, maxRSABits)

// parseKey gives a key its algorithm, and its RFC 7638 thumbprint as its kid, on which replicas agree.
func parseKey(block *pem.Block) (key jose.JSONWebKey, err error) {
	switch {
	case block.Type == "ENCRYPTED PRIVATE KEY" || block.Headers["Proc-Type"] != "":
		err = errors.New("it is encrypted, and there is no setting for a passphrase")
	case len(block.Bytes) > maxKeyBytes:
		err = errRSASize
	case block.Type == "PRIVATE KEY":
		key.Key, err = x509.ParsePKCS8PrivateKey(block.Bytes)
	case block.Type == "EC PRIVATE KEY":
		key.Key, err = x509.ParseECPrivateKey(block.Bytes)
	case block.Type == "RSA PRIVATE KEY":
		key.Key, err = x509.ParsePKCS1PrivateKey(block.Bytes)
	case block.Type == "PUBLIC KEY":
		key.Key, err = x509.ParsePKIXPublicKey(block.Bytes)
	default:
		err = fmt.Errorf("it is a %.40q, and not a private or a public key", block.Type)
	}
	if err != nil {
		return key, err
	}
	algorithm, err := algorithmOf(key.Public().Key)
	if err != nil {
		return key, err
	}
	thumbprint, err := key.Thumbprint(crypto.SHA256)
	key.KeyID, key.Algorithm, key.Use = base64.RawURLEncoding.EncodeToString(thumbprint), string(algorithm), "sig"
	return key, err
}

func algorithmOf(public any) (jose.SignatureAlgorithm, error) {
	switch key := public.(type) {
	case ed25519.PublicKey:
		return jose.EdDSA, nil
	case *rsa.PublicKey:
		if bits := key.N.BitLen(); bits < minRSABits || bits > maxRSABits {
			return "", errRSASize
		}
		return jose.RS256, nil
	case *ecdsa.PublicKey:
		if algorithm := map[int]jose.SignatureAlgorithm{256: jose.ES256, 384: jose.ES384, 521: jose.ES512}[key.Params().BitSize]; algorithm != "" {
			return algorithm, nil
		}
	}
	return "", errors.New("it is not of the kind RSA, Ed25519, P-256, P-384 or P-521")
}

func (r *keyRing) signWith(key jose.JSONWebKey) (err error) {
	if key.IsPublic() {
		return errors.New("the first key signs, so it must be a private one")
	}
	algorithm := jose.SignatureAlgorithm(key.Algorithm)
	r.slow = algorithm != jose.ES256 && algorithm != jose.EdDSA
	r.signer, err = jose.NewSigner(jose.SigningKey{Algorithm: algorithm, Key: key}, new(jose.SignerOptions).WithType("JWT"))
	return err
}

func (r *keyRing) sign(payload []byte) (string, error) {
	signed, err := r.signer.Sign(payload)
	if err != nil {
		return "", err
	}
	return signed.CompactSerialize()
}
