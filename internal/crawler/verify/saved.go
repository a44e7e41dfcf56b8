package verify

import (
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"
)

// savedSource is the file that holds a source's last good answer.
type savedSource struct {
	URL     string    `json:"url"`
	Fetched time.Time `json:"fetched"`
	Text    string    `json:"text"`
}

func (s *source) path() string {
	sum := sha256.Sum256([]byte(s.url))
	return filepath.Join(s.verifier.options.Folder, fmt.Sprintf("%s-%x.json", s.kind.name, sum[:8]))
}

// load returns what was saved, or an empty state.
func (s *source) load() *sourceState {
	if s.verifier.options.Folder == "" {
		return &sourceState{}
	}
	state, err := s.readFile()
	if err == nil {
		return state
	}
	if !errors.Is(err, fs.ErrNotExist) {
		s.log.Warn("cannot read the saved copy of a crawler's addresses or keys; the next fetch replaces it", "file", s.path(), "error", err)
	}
	return &sourceState{}
}

func (s *source) readFile() (*sourceState, error) {
	data, err := os.ReadFile(s.path())
	if err != nil {
		return nil, err
	}
	var saved savedSource
	if err := json.Unmarshal(data, &saved); err != nil {
		return nil, err
	}
	if saved.Fetched.After(time.Now()) { // the clock was wrong, so its age is not known
		saved.Fetched = time.Now().Add(-staleAfter)
	}
	parsed, err := s.kind.parse(saved.Text)
	return &sourceState{content: parsed, fetched: saved.Fetched}, err
}

func (s *source) save(text string, fetched time.Time) {
	if s.verifier.options.Folder == "" {
		return
	}
	err := writeFile(s.path(), savedSource{URL: s.url, Fetched: fetched, Text: text})
	if err != nil && !s.saveFailed {
		s.log.Warn("cannot save a crawler's addresses or keys; they are in use, but will not outlast a restart", "error", err)
	}
	s.saveFailed = err != nil
}

// writeFile replaces the file whole, or not at all.
func writeFile(path string, saved savedSource) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	f, err := os.CreateTemp(filepath.Dir(path), ".new-")
	if err != nil {
		return err
	}
	defer os.Remove(f.Name())
	if err := errors.Join(json.NewEncoder(f).Encode(saved), f.Sync(), f.Close()); err != nil {
		return err
	}
	return os.Rename(f.Name(), path)
}
