package crawlertest

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"time"
)

// Signer is a Web Bot Auth agent: it serves a key directory, and signs requests. It
// writes the fields out by hand, so that it shares no code with what checks them.
type Signer struct {
	document
	URL string // the agent, as crawlers.verify.signers takes it
	key atomic.Pointer[ed25519.PrivateKey]
}

// NewSigner serves the directory of a new key.
func NewSigner() *Signer {
	s := &Signer{}
	s.Rotate()
	s.start("/.well-known/http-message-signatures-directory")
	s.URL = s.server.URL
	return s
}

// Rotate replaces the key, in signatures and in the directory.
func (s *Signer) Rotate() {
	_, key, _ := ed25519.GenerateKey(nil) // the system's randomness cannot fail
	s.key.Store(&key)
	s.Answer(http.StatusOK, s.Directory())
}

// Directory returns the JSON that publishes the key.
func (s *Signer) Directory() string { return `{"keys":[` + s.publicKey() + `]}` }

// publicKey is in the form over which RFC 7638 takes the thumbprint.
func (s *Signer) publicKey() string {
	public := s.key.Load().Public().(ed25519.PublicKey)
	return `{"crv":"Ed25519","kty":"OKP","x":"` + base64.RawURLEncoding.EncodeToString(public) + `"}`
}

// KeyID returns the key's thumbprint.
func (s *Signer) KeyID() string {
	sum := sha256.Sum256([]byte(s.publicKey()))
	return base64.RawURLEncoding.EncodeToString(sum[:])
}

// Sign returns the three fields for a request to authority, as name, value, name, value
// and so on. They are good for a minute from created.
func (s *Signer) Sign(authority string, created time.Time) []string {
	agent := `"` + s.URL + `"`
	input, signature := s.SignLines(s.Parameters(created, created.Add(time.Minute)), `"@authority": `+authority, `"signature-agent";key="sig1": `+agent)
	return []string{"Signature-Agent", "sig1=" + agent, "Signature-Input", "sig1=" + input, "Signature", "sig1=" + signature}
}

// Parameters returns those of a usual signature.
func (s *Signer) Parameters(created, expires time.Time) string {
	return fmt.Sprintf(`;created=%d;expires=%d;keyid="%s";alg="ed25519";tag="web-bot-auth"`, created.Unix(), expires.Unix(), s.KeyID())
}

// SignLines signs lines of a signature base, such as `"@method": GET`. It
// returns the members of Signature-Input and Signature, without a label.
func (s *Signer) SignLines(parameters string, lines ...string) (input, signature string) {
	var components []string
	for _, line := range lines {
		component, _, _ := strings.Cut(line, ": ")
		components = append(components, component)
	}
	input = "(" + strings.Join(components, " ") + ")" + parameters
	base := strings.Join(lines, "\n") + "\n\"@signature-params\": " + input
	return input, ":" + base64.StdEncoding.EncodeToString(ed25519.Sign(*s.key.Load(), []byte(base))) + ":"
}
