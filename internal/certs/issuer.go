package certs

import (
	"context"
	"crypto/x509"
	"errors"
	"time"

	"github.com/caddyserver/certmagic"
	"github.com/mholt/acmez/v3"
	"github.com/mholt/acmez/v3/acme"
)

// issuer places a domain's orders for certmagic, with certmagic's ACME client.
// It takes the place of certmagic.ACMEIssuer, which opens listeners of its own for
// the challenges, and leaves a goroutine and idle connections that cannot be ended.
type issuer struct{ *domain }

// orderError marks an error as the order's own.
type orderError struct{ error }

func (i issuer) IssuerKey() string { return i.authority.id }

func (i issuer) Issue(ctx context.Context, csr *x509.CertificateRequest) (*certmagic.IssuedCertificate, error) {
	ctx, cancel := context.WithTimeout(ctx, orderTimeout)
	defer cancel()
	issued, err := i.order(ctx, csr)
	if err != nil {
		return nil, orderError{err}
	}
	if issued.RenewalInfo != nil {
		setRetryAfter(issued.RenewalInfo)
	}
	return &certmagic.IssuedCertificate{Certificate: issued.ChainPEM, Metadata: issued}, nil
}

func (i issuer) order(ctx context.Context, csr *x509.CertificateRequest) (*acme.Certificate, error) {
	account, err := i.authority.account(ctx)
	if err != nil {
		return nil, err
	}
	order, err := acmez.OrderParametersFromCSR(account, csr)
	if err != nil {
		return nil, err
	}
	// An authority may refuse an order for the certificate that it claims to replace,
	// such as another account's, so an attempt after a failure makes no such claim.
	if current := i.current.Load(); current != nil && i.failure.Load() == nil {
		order.Replaces = current.leaf()
	}
	client := acmez.Client{Client: i.authority.client, ChallengeSolvers: map[string]acmez.Solver{
		acme.ChallengeTypeHTTP01: solver(i), acme.ChallengeTypeTLSALPN01: solver(i),
	}}
	chains, err := client.ObtainCertificate(ctx, order)
	if err != nil {
		return nil, err
	}
	if len(chains) == 0 {
		return nil, errors.New("the authority sent no certificate")
	}
	return &chains[0], nil
}

// GetRenewalInfo asks the authority when to renew. Without its advice, the certificate's dates decide.
func (i issuer) GetRenewalInfo(ctx context.Context, c certmagic.Certificate) (acme.RenewalInfo, error) {
	info, err := i.authority.client.GetRenewalInfo(ctx, c.Leaf)
	setRetryAfter(&info)
	return info, err
}

// setRetryAfter keeps an authority that names no time from being asked at every look.
func setRetryAfter(info *acme.RenewalInfo) {
	if info.RetryAfter == nil {
		info.RetryAfter = new(time.Now().Add(6 * time.Hour))
	}
}
