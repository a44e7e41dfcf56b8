package certs

import (
	"crypto/tls"
	"crypto/x509"
	"slices"
	"strings"
)

// table finds the certificate for a name. It does not change once it is in use.
type table struct {
	files    map[string][]*tls.Certificate // by each name in them, such as *.example.com; the best first
	domains  map[string]*domain
	fallback *tls.Certificate // nil without files
}

func newTable(files []*filePair) *table {
	t := &table{files: map[string][]*tls.Certificate{}, domains: map[string]*domain{}}
	for _, f := range files {
		if f.certificate == nil {
			continue
		}
		if t.fallback == nil {
			t.fallback = f.certificate
		}
		for _, name := range f.certificate.Leaf.DNSNames {
			name = strings.ToLower(name)
			t.files[name] = append(t.files[name], f.certificate)
		}
	}
	for _, certificates := range t.files {
		slices.SortStableFunc(certificates, betterFirst)
	}
	return t
}

// betterFirst puts RSA last, since its signatures cost the most, and otherwise
// prefers the certificate that lasts longer.
func betterFirst(a, b *tls.Certificate) int {
	switch aIsRSA, bIsRSA := a.Leaf.PublicKeyAlgorithm == x509.RSA, b.Leaf.PublicKeyAlgorithm == x509.RSA; {
	case aIsRSA == bIsRSA:
		return b.Leaf.NotAfter.Compare(a.Leaf.NotAfter)
	case aIsRSA:
		return 1
	}
	return -1
}

// fromFiles returns the certificates for exactly this name, and then those with
// a wildcard, which stands for one label.
func (t *table) fromFiles(name string) []*tls.Certificate {
	dot := strings.IndexByte(name, '.')
	if dot <= 0 {
		return t.files[name]
	}
	return slices.Concat(t.files[name], t.files["*"+name[dot:]])
}

func (t *table) choose(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
	name := strings.ToLower(hello.ServerName)
	if d := t.domains[name]; d != nil {
		if isChallenge(hello) {
			return d.challengeCertificate()
		}
		if current := d.current.Load(); current != nil {
			return &current.certificate, nil
		}
	}
	candidates := t.fromFiles(name)
	for i, c := range candidates {
		if i == len(candidates)-1 || hello.SupportsCertificate(c) == nil {
			return c, nil
		}
	}
	return t.fallback, nil
}
