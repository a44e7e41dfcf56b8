package verify

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"
)

// Where an agent publishes its keys, and as what.
const (
	directoryPath = "/.well-known/http-message-signatures-directory"
	directoryType = "application/http-message-signatures-directory+json"
)

type publicKey struct {
	key     ed25519.PublicKey
	expires float64 // in Unix seconds; 0 for never
}

func (k publicKey) usable(now time.Time) bool {
	return k.key != nil && (k.expires == 0 || float64(now.Add(-clockSkew).Unix()) <= k.expires)
}

// parseKeys reads a JSON Web Key Set, and skips keys that are not Ed25519. An empty
// set is a good one: that is how a signer withdraws its last key.
func parseKeys(text string) (content, error) {
	var set struct {
		Keys []struct {
			Kty, Crv, X, Kid string
			Exp              float64
		}
	}
	if err := json.Unmarshal([]byte(text), &set); err != nil {
		return content{}, fmt.Errorf("the answer is not a JSON Web Key Set: %w", err)
	}
	if set.Keys == nil {
		return content{}, errors.New(`the answer is not a JSON Web Key Set: it has no "keys"`)
	}
	parsed := content{keys: map[string]publicKey{}}
	for _, jwk := range set.Keys {
		if jwk.Kty != "OKP" || jwk.Crv != "Ed25519" {
			continue
		}
		key, err := base64.RawURLEncoding.DecodeString(strings.TrimRight(jwk.X, "="))
		if err != nil || len(key) != ed25519.PublicKeySize {
			return content{}, fmt.Errorf("the key %.60q is not 32 bytes in base64url", jwk.X)
		}
		parsed.entries++
		parsed.keys[thumbprint(key)] = publicKey{key, jwk.Exp}
		if jwk.Kid != "" { // the draft asks for the thumbprint as keyid, but the signer's own name for its key is as safe
			parsed.keys[jwk.Kid] = publicKey{key, jwk.Exp}
		}
	}
	return parsed, nil
}

// thumbprint follows RFC 7638 and RFC 8037, appendix A.3.
func thumbprint(key ed25519.PublicKey) string {
	encode := base64.RawURLEncoding.EncodeToString
	sum := sha256.Sum256([]byte(`{"crv":"Ed25519","kty":"OKP","x":"` + encode(key) + `"}`))
	return encode(sum[:])
}

// normalAgent returns an agent's URL as scheme://host[:port]. Any other path stays, and so matches no signer.
func normalAgent(agent string) string {
	agent = strings.TrimSuffix(strings.TrimSuffix(strings.ToLower(agent), directoryPath), "/")
	scheme, authority, _ := strings.Cut(agent, "://")
	return scheme + "://" + normalAuthority(scheme, authority)
}
