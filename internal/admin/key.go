package admin

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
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
