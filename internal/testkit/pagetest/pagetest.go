// Package pagetest makes entries and bodies for the tests of the store.
package pagetest

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/pagekiln/pagekiln/internal/page"
)

// Site is where every path lies.
const Site = "https://example.com"

// Key returns the key of a path, in host 1 and dimension 1.
func Key(path string) page.Key {
	return page.Key{Host: 1, Dim: 1, Hash: xxhash.Sum64String(Site + path)}
}

// Change alters an entry. So do the three functions below.
type Change func(*page.Entry)

func Tagged(tags ...string) Change { return func(e *page.Entry) { e.Tags = tags } }
func InDim(dim int) Change         { return func(e *page.Entry) { e.Key.Dim = dim } }
func OptIn(e *page.Entry)          { e.Kind = page.KindOptIn }

// Varying makes the entry one of several variants.
func Varying(value string) Change {
	return func(e *page.Entry) { e.Vary = page.Header{{Name: "accept", Value: value}} }
}

// Lasting sets how long from now the entry is fresh, and is kept.
func Lasting(fresh, keep time.Duration) Change {
	return func(e *page.Entry) { e.Expires, e.Keep = e.Created.Add(fresh), e.Created.Add(keep) }
}

// Entry returns a snapshot that is fresh for an hour.
func Entry(path, body string, changes ...Change) *page.Entry {
	now := time.Now()
	e := &page.Entry{
		Key: Key(path), URL: Site + path, Status: 200, Compress: true,
		Header: page.Header{{Name: "Content-Type", Value: "text/html; charset=utf-8"}},
		Size:   int64(len(body)), Sum: xxhash.Sum64String(body), ETag: fmt.Sprintf(`"%016x"`, xxhash.Sum64String(body)),
		Created: now, Expires: now.Add(time.Hour), Keep: now.Add(2 * time.Hour),
	}
	for _, apply := range changes {
		apply(e)
	}
	return e
}

// URLs puts Site in front of each path.
func URLs(paths ...string) (list []string) {
	for _, path := range paths {
		list = append(list, Site+path)
	}
	return list
}

// Prose returns size bytes that differ by seed and compress about as HTML does.
func Prose(seed, size int) string {
	words := strings.Fields(`<div class="item"> </div> <a href="/shop/ </a> <p> </p> price the of and in stock colour
		size delivery review <span> </span> <li> </li> kitchen garden light chair table`)
	random := rand.New(rand.NewPCG(uint64(seed), 1))
	var b strings.Builder
	for fmt.Fprint(&b, seed, " "); b.Len() < size; {
		b.WriteString(words[random.IntN(len(words))] + " ")
	}
	return b.String()[:size]
}

// Noise returns bytes that do not compress.
func Noise(size int) string {
	b := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b)
	return string(b)
}

// Numbered returns stem0, stem1 and so on.
func Numbered(stem string, count int) (paths []string) {
	for i := range count {
		paths = append(paths, fmt.Sprint(stem, i))
	}
	return paths
}
