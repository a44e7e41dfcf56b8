package certs

import (
	"context"
	"crypto/tls"
	"errors"
	"strings"

	"github.com/mholt/acmez/v3"
	"github.com/mholt/acmez/v3/acme"
)

// ChallengeProtocol is the ALPN name of the TLS-ALPN-01 challenge (RFC 8737).
const ChallengeProtocol = acmez.ACMETLS1Protocol

// solver opens and closes a domain's challenge. Both kinds are answered from the
// same proof, the key authorization: a token, a dot, and the account's thumbprint.
type solver struct{ *domain }

func (s solver) Present(ctx context.Context, c acme.Challenge) error {
	s.proof.Store(&c.KeyAuthorization)
	s.authority.shared.set(ctx, "challenge:"+s.name, []byte(c.KeyAuthorization), lockLease)
	return nil
}

func (s solver) CleanUp(ctx context.Context, _ acme.Challenge) error {
	s.proof.Store(nil)
	s.authority.shared.delete(context.WithoutCancel(ctx), "challenge:"+s.name)
	return nil
}

// openProof returns the proof of the challenge that this node or another has open,
// or "". It may wait seconds for a slow Redis, since a missed challenge fails the order.
func (d *domain) openProof() string {
	if proof := d.proof.Load(); proof != nil {
		return *proof
	}
	return string(d.authority.shared.get(context.Background(), "challenge:"+d.name))
}

// Proof returns the answer to an HTTP-01 challenge, if the token is that of an open one.
func (s *Set) Proof(name, token string) (proof string, ours bool) {
	if d := s.table.Load().domains[name]; d != nil {
		proof = d.openProof()
	}
	if !strings.HasPrefix(proof, token+".") {
		return "", false
	}
	return proof, true
}

func isChallenge(hello *tls.ClientHelloInfo) bool {
	return len(hello.SupportedProtos) == 1 && hello.SupportedProtos[0] == ChallengeProtocol
}

func (d *domain) challengeCertificate() (*tls.Certificate, error) {
	proof := d.openProof()
	if proof == "" {
		return nil, errors.New("no challenge is open for " + d.name)
	}
	return acmez.TLSALPN01ChallengeCert(acme.Challenge{Identifier: acme.Identifier{Type: "dns", Value: d.name}, KeyAuthorization: proof})
}
