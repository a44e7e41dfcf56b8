package admin

import (
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"strings"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/textfile"
)

// KeyFile returns where a generated key is kept.
func KeyFile(c *config.Config) string { return filepath.Join(c.Storage.StatePath, "admin.key") }

// ReadKey returns internal.auth_key, else the generated key.
func ReadKey(c *config.Config) (string, error) {
	if c.Internal.AuthKey != "" {
		return c.Internal.AuthKey, nil
	}
	f, err := os.Open(KeyFile(c))
	if err != nil {
		return "", err
	}
	defer f.Close()
	text, err := textfile.Read(f, 4096)
	if text = strings.TrimSpace(text); err == nil && text == "" {
		err = fs.ErrNotExist
	}
	if err != nil {
		return "", fmt.Errorf("%s: %w", f.Name(), err)
	}
	return text, nil
}

// EnsureKey is ReadKey, but makes and keeps a key if there is none.
func EnsureKey(c *config.Config) (string, error) {
	key, err := ReadKey(c)
	if !errors.Is(err, fs.ErrNotExist) {
		return key, err
	}
	if err := os.MkdirAll(c.Storage.StatePath, 0o700); err != nil {
		return "", err
	}
	f, err := os.CreateTemp(c.Storage.StatePath, ".admin.key-") // readable by its owner alone
	if err != nil {
		return "", err
	}
	defer os.Remove(f.Name())
	key = rand.Text()
	_, err = f.WriteString(key + "\n")
	if err = errors.Join(err, f.Sync(), f.Close()); err != nil {
		return "", err
	}
	return key, os.Rename(f.Name(), KeyFile(c))
}

// requireKey takes the key only from a header, and never from a cookie. A browser
// would add a cookie to a request that a page on another site sets off, but not
// this header, so such a page cannot trigger an action.
func requireKey(want string, next http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		switch key := r.Header.Get(KeyHeader); {
		case key == "":
			refuse(w, http.StatusUnauthorized, "send the admin key in "+KeyHeader)
		case !sameKey(key, want):
			refuse(w, http.StatusUnauthorized, KeyHeader+" does not hold the admin key")
		default:
			next(w, r)
		}
	}
}

// sameKey takes the same time wherever the keys differ, and whatever their lengths.
func sameKey(given, want string) bool {
	a, b := sha256.Sum256([]byte(given)), sha256.Sum256([]byte(want))
	return subtle.ConstantTimeCompare(a[:], b[:]) == 1 && want != ""
}
