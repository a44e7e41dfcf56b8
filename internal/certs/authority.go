package certs

import (
	"context"
	"crypto"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net/http"
	"path"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"github.com/caddyserver/certmagic"
	"github.com/mholt/acmez/v3/acme"
	"go.uber.org/zap"
	"golang.org/x/sync/semaphore"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/redisconn"
)

const (
	// ordersAtOnce bounds what a node with many domains asks of the authority.
	ordersAtOnce = 4
	// orderTimeout ends an order before its lock in Redis does.
	orderTimeout = lockLease - 10*time.Second
)

// authority is a certificate authority, and what the domains need to order from it.
type authority struct {
	settings config.ACME
	id       string // the directory's URL as a file name, so that no authority's certificates pass for another's
	log      *slog.Logger
	client   *acme.Client
	disk     certmagic.Storage
	cache    *certmagic.Cache
	shared   *shared // nil on a single node
	turns    *semaphore.Weighted

	accountMu sync.Mutex // so that the first orders make one account between them
}

func newAuthority(c *config.Config, redis *redisconn.Conn, log *slog.Logger) (a *authority, err error) {
	settings := c.Server.TLS.ACME
	transport := &http.Transport{
		Proxy: http.ProxyFromEnvironment, TLSClientConfig: &tls.Config{}, MaxConnsPerHost: 2 * ordersAtOnce, IdleConnTimeout: 10 * time.Second,
	}
	if transport.TLSClientConfig.RootCAs, err = readRoots(settings.CAFile); err != nil {
		return nil, fmt.Errorf("server.tls.acme.ca_file: %w", err)
	}
	a = &authority{
		settings: settings, log: log, turns: semaphore.NewWeighted(ordersAtOnce),
		id:     certmagic.StorageKeys.Safe(strings.ReplaceAll(strings.TrimPrefix(settings.Directory, "https://"), "/", "-")),
		client: &acme.Client{Directory: settings.Directory, UserAgent: "pagekiln", HTTPClient: &http.Client{Transport: transport, Timeout: 30 * time.Second}},
		disk:   &certmagic.FileStorage{Path: filepath.Join(c.Storage.StatePath, "acme")},
	}
	if redis != nil && c.Internal.AuthKey != "" {
		if a.shared, err = newShared(redis, a.id, c.Internal.AuthKey, log); err != nil {
			return nil, err
		}
	}
	// Each domain keeps its own time, so the cache's goroutine is stopped at once. The
	// interval still counts: certmagic renews whatever expires within five of them.
	a.cache = certmagic.NewCache(certmagic.CacheOptions{
		RenewCheckInterval: 10 * time.Millisecond, Logger: zap.NewNop(),
		GetConfigForCert: func(certmagic.Certificate) (*certmagic.Config, error) { return nil, errors.ErrUnsupported },
	})
	a.cache.Stop()
	return a, nil
}

// readRoots returns nil, which stands for the system's roots, if there is no file.
func readRoots(file string) (*x509.CertPool, error) {
	if file == "" {
		return nil, nil
	}
	text, err := readPEM(file)
	roots := x509.NewCertPool()
	if err == nil && !roots.AppendCertsFromPEM(text) {
		err = fmt.Errorf("%s holds no PEM certificate", file)
	}
	return roots, err
}

func (a *authority) close() { a.client.HTTPClient.CloseIdleConnections() }

// takeTurn waits until this node may order for the name, and no other does.
func (a *authority) takeTurn(ctx context.Context, name string) (done func(), err error) {
	if err := a.turns.Acquire(ctx, 1); err != nil {
		return nil, err
	}
	unlock, err := a.shared.lock(ctx, "lock:"+name)
	if err != nil {
		a.turns.Release(1)
		return nil, err
	}
	return func() {
		unlock()
		a.turns.Release(1)
	}, nil
}

// account finds the account by its key, or makes it. Only the key is kept, so an
// authority that has forgotten the account gets it anew.
func (a *authority) account(ctx context.Context) (acme.Account, error) {
	a.accountMu.Lock()
	defer a.accountMu.Unlock()
	key, err := a.accountKey(ctx)
	if err != nil {
		return acme.Account{}, fmt.Errorf("the account's key: %w", err)
	}
	account, err := a.client.GetAccount(ctx, acme.Account{PrivateKey: key})
	if problem := new(acme.Problem); !errors.As(err, problem) || problem.Type != acme.ProblemTypeAccountDoesNotExist {
		return account, err
	}
	account = acme.Account{PrivateKey: key, TermsOfServiceAgreed: true}
	if a.settings.Email != "" {
		account.Contact = []string{"mailto:" + a.settings.Email}
	}
	if a.settings.EABKeyID != "" {
		binding := acme.EAB{KeyID: a.settings.EABKeyID, MACKey: strings.TrimRight(a.settings.EABMACKey, "=")}
		if err := account.SetExternalAccountBinding(ctx, a.client, binding); err != nil {
			return account, err
		}
	}
	return a.client.NewAccount(ctx, account)
}

// accountKey returns the cluster's key, else this node's, else a new one.
func (a *authority) accountKey(ctx context.Context) (crypto.Signer, error) {
	file := path.Join("accounts", a.id+".key")
	stored, err := a.disk.Load(ctx, file)
	text := stored
	if errors.Is(err, fs.ErrNotExist) {
		text, err = newKey()
	}
	if err != nil {
		return nil, err
	}
	if _, err := certmagic.PEMDecodePrivateKey(text); err != nil {
		return nil, fmt.Errorf("acme/%s in storage.state_path is damaged; delete it to make a new account: %w", file, err)
	}
	if text = a.shared.agree(ctx, "account", text, 365*24*time.Hour); string(text) != string(stored) {
		if err := a.disk.Store(ctx, file, text); err != nil {
			return nil, err
		}
	}
	return certmagic.PEMDecodePrivateKey(text)
}

func newKey() ([]byte, error) {
	key, err := certmagic.DefaultKeyGenerator.GenerateKey()
	if err != nil {
		return nil, err
	}
	return certmagic.PEMEncodePrivateKey(key)
}
