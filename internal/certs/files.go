package certs

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"strings"
	"time"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/textfile"
)

// filePair is a certificate that follows its two files. Set.mu covers it.
type filePair struct {
	config.KeyPair
	certificate *tls.Certificate // nil if the files have never been readable
	stamp       string           // the files' times and sizes when they were last read
	failure     error            // of that reading
	logged      string           // the last warning of expiry in the log
}

func (f *filePair) load() error {
	f.stamp, f.logged = f.currentStamp(), ""
	certificate, err := readPair(f.KeyPair)
	if f.failure = err; err != nil {
		return fmt.Errorf("server.tls: %s and %s: %w", f.CertFile, f.KeyFile, err)
	}
	f.certificate = &certificate
	return nil
}

// follow reads the files if they have changed, and reports whether they had.
func (f *filePair) follow(log *slog.Logger) (changed bool) {
	if changed = f.currentStamp() != f.stamp; changed {
		if err := f.load(); err != nil {
			log.Warn("the old certificate stays in use", "error", err)
		}
	}
	if f.certificate != nil {
		if warning := expiryWarning(f.certificate.Leaf); warning != f.logged {
			f.logged = warning
			log.Warn("a certificate needs to be replaced", "cert_file", f.CertFile, "cause", warning)
		}
	}
	return changed
}

func (f *filePair) currentStamp() (stamp string) {
	for _, name := range []string{f.CertFile, f.KeyFile} {
		if info, err := os.Stat(name); err == nil {
			stamp += fmt.Sprintln(info.ModTime().UnixNano(), info.Size())
		}
	}
	return stamp
}

func (f *filePair) status() Status {
	s := Status{Name: f.CertFile, Source: FromFile}
	if f.certificate != nil {
		s.Expires, s.Warning = f.certificate.Leaf.NotAfter, expiryWarning(f.certificate.Leaf)
	}
	if f.failure != nil {
		s.Warning = "the files could not be read: " + f.failure.Error()
	}
	return s
}

// expiryWarning speaks up in a certificate's last 14 days, or in the last quarter
// of a short life. Tools that renew do so before that.
func expiryWarning(leaf *x509.Certificate) string {
	const day = 24 * time.Hour
	switch left := time.Until(leaf.NotAfter); {
	case left < 0:
		return "it has expired"
	case left < min(14*day, leaf.NotAfter.Sub(leaf.NotBefore)/4):
		return fmt.Sprintf("it expires within %d day(s)", left/day+1)
	}
	return ""
}

func readPair(files config.KeyPair) (tls.Certificate, error) {
	chain, chainErr := readPEM(files.CertFile)
	key, keyErr := readPEM(files.KeyFile)
	if err := errors.Join(chainErr, keyErr); err != nil {
		return tls.Certificate{}, err
	}
	return tls.X509KeyPair(chain, key)
}

// readPEM takes a file as an editor or a paste may have left it. encoding/pem
// would pass over an indented block in silence, and the chain would lack it.
func readPEM(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	text, err := textfile.Read(f, 16<<20)
	var trimmed []byte
	for line := range strings.Lines(strings.ReplaceAll(text, "-----BEGIN", "\n-----BEGIN")) {
		if line = strings.TrimSpace(line); line != "" {
			trimmed = append(append(trimmed, line...), '\n')
		}
	}
	return trimmed, err
}
