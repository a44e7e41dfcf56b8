package certs

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"strings"
	"time"

	"github.com/caddyserver/certmagic"
)

// bundle is a certificate as certmagic stores it, in three files.
type bundle struct {
	Chain []byte `json:"chain"`
	Key   []byte `json:"key"`
	Meta  []byte `json:"meta"` // certmagic's JSON, with the authority's advice on renewal

	certificate tls.Certificate
}

// checked returns b with its certificate parsed, or nil if it is not a whole one for name.
func (b *bundle) checked(name string) *bundle {
	var err error
	b.certificate, err = tls.X509KeyPair(b.Chain, b.Key)
	if err != nil || b.leaf().VerifyHostname(name) != nil {
		return nil
	}
	return b
}

func (b *bundle) leaf() *x509.Certificate { return b.certificate.Leaf }

func (b *bundle) is(other *bundle) bool { return other != nil && bytes.Equal(b.Chain, other.Chain) }

// files gives each part by its key in certmagic's storage.
func (d *domain) files(b *bundle) map[string]*[]byte {
	keys, id := certmagic.StorageKeys, d.authority.id
	return map[string]*[]byte{keys.SiteCert(id, d.name): &b.Chain, keys.SitePrivateKey(id, d.name): &b.Key, keys.SiteMeta(id, d.name): &b.Meta}
}

// readDisk returns nil for a certificate that is absent or damaged.
func (d *domain) readDisk(ctx context.Context) *bundle {
	var b bundle
	for key, part := range d.files(&b) {
		*part, _ = d.authority.disk.Load(ctx, key) // what is missing fails the checks
	}
	if json.Unmarshal(b.Meta, new(certmagic.CertificateResource)) != nil {
		return nil
	}
	return b.checked(d.name)
}

// writeDisk leaves a failure to certmagic, which tries the disk before each order and reports it.
func (d *domain) writeDisk(ctx context.Context, b *bundle) {
	for key, part := range d.files(b) {
		_ = d.authority.disk.Store(ctx, key, *part)
	}
}

// setDamagedAside lets certmagic order anew, which it does only if a file is missing.
func (d *domain) setDamagedAside(ctx context.Context) {
	disk, key := d.authority.disk, certmagic.StorageKeys.SiteCert(d.authority.id, d.name)
	if chain, err := disk.Load(ctx, key); err == nil && disk.Store(ctx, key+".damaged", chain) == nil && disk.Delete(ctx, key) == nil {
		d.authority.log.Warn("the stored certificate is damaged, so a new one is ordered", "domain", d.name)
	}
}

func (d *domain) readShared(ctx context.Context) *bundle {
	var b bundle
	if json.Unmarshal(d.authority.shared.get(ctx, "certificate:"+d.name), &b) != nil {
		return nil
	}
	return b.checked(d.name)
}

// reconcile serves the newest of the certificates in memory, on disk and in Redis,
// and gives it to each of them that lacks it. So any one of the three is enough.
func (d *domain) reconcile(ctx context.Context) {
	inUse, onDisk, inRedis := d.current.Load(), d.readDisk(ctx), d.readShared(ctx)
	newest := inUse
	for _, b := range []*bundle{inRedis, onDisk} {
		// A renewal may be dated in the same second as the certificate that it replaces.
		if b != nil && !b.is(inUse) && (newest == nil || !b.leaf().NotBefore.Before(newest.leaf().NotBefore)) {
			newest = b
		}
	}
	if newest == nil {
		d.setDamagedAside(ctx)
		return
	}
	if newest != inUse {
		d.forgetFailure()
		d.current.Store(newest)
		d.authority.log.Info("a new certificate is in use", "domain", d.name, "expires", newest.leaf().NotAfter)
	}
	if !newest.is(onDisk) {
		d.writeDisk(ctx, newest)
	}
	if life := time.Until(newest.leaf().NotAfter); !newest.is(inRedis) && life > time.Second {
		text, _ := json.Marshal(newest) // bytes always encode
		d.authority.shared.set(ctx, "certificate:"+d.name, text, life)
	}
}

// storage is what certmagic sees for one domain: this node's disk, under a lock of
// the whole cluster. certmagic takes the lock, looks at the disk again, orders only
// if it still must, and unlocks. So the disk is reconciled at both ends of the lock,
// and a node that has waited for another's order finds the result there.
type storage struct {
	certmagic.Storage
	domain *domain
	unlock func() // nil unless the lock is held
}

func (s *storage) Lock(ctx context.Context, name string) (err error) {
	// Any other lock is for the advice on renewal, which each node keeps for itself.
	if !strings.HasSuffix(name, "_"+s.domain.name) {
		return nil
	}
	if s.unlock, err = s.domain.authority.takeTurn(ctx, s.domain.name); err == nil {
		s.domain.reconcile(ctx)
	}
	return err
}

func (s *storage) Unlock(ctx context.Context, _ string) error {
	if s.unlock != nil {
		s.domain.reconcile(ctx)
		s.unlock()
		s.unlock = nil
	}
	return nil
}
