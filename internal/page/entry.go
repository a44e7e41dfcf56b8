// Package page holds the plain values that pass between the gateway's parts:
// keys, stored entries, render jobs, snapshots and outcomes. It does no I/O and
// imports nothing else of this module.
package page

import "time"

// Key names everything stored for one URL in one dimension. Hashes can be made
// to collide, so whoever finds an entry by its key also compares Entry.URL.
type Key struct {
	Host int
	Dim  int
	Hash uint64 // XXHash64 of the normalised URL
}

// Kind says what made an entry, and so which rules it is served by.
type Kind uint8

// The values are stored: add to the end only.
const (
	KindRender Kind = iota // a snapshot, or what the origin sent in place of HTML
	KindTTL                // bypass cache, mode ttl
	KindHTTP               // bypass cache, mode http
	KindOptIn              // bypass cache, mode opt_in: in memory only
)

func (k Kind) String() string {
	return name(k, "render", "ttl", "http", "opt_in")
}

// Entry describes one stored response. It is immutable once stored.
type Entry struct {
	Key  Key
	URL  string // normalised
	Kind Kind

	// Vary and Markdown tell the entries of one key apart. Vary lists request
	// headers, by lower-case name, with the values that select this entry.
	Vary     Header
	Markdown bool

	Status int
	Header Header // end-to-end fields, without Content-Length, ETag and Age
	ETag   string // quoted; of the plain body
	Tags   []string

	Size int64  // of the plain body
	Sum  uint64 // XXHash64 of the plain body
	// Compress allows encoded copies to be made of the body.
	Compress bool

	Created time.Time // Age counts from here
	Expires time.Time // fresh until here
	// StaleWhileRefresh is how long past Expires the entry is served at once
	// while a fill runs behind it; StaleIfError, how long it covers a failure.
	StaleWhileRefresh time.Duration
	StaleIfError      time.Duration
	// Keep is when the entry is gone. No other time here lies after it.
	Keep time.Time

	Report Report // renders only
}

// SameVariant reports whether o, an entry of the same key, takes the place of e.
func (e *Entry) SameVariant(o *Entry) bool {
	return e.Markdown == o.Markdown && e.Vary.Equal(o.Vary)
}

// Fresh reports whether the entry may be served with no further ado.
func (e *Entry) Fresh(now time.Time) bool { return now.Before(e.Expires) }

// Refreshable reports whether the entry may be served while a fill replaces it.
func (e *Entry) Refreshable(now time.Time) bool {
	return now.Before(e.Expires.Add(e.StaleWhileRefresh))
}

// CoversFailure reports whether the entry may stand in for a failed fill.
func (e *Entry) CoversFailure(now time.Time) bool {
	return now.Before(e.Expires.Add(max(e.StaleIfError, e.StaleWhileRefresh)))
}

// Version names what a snapshot says, whatever its bytes.
type Version struct {
	Digest uint64
	Since  time.Time // when it first said that; zero if unknown
}

// Encoding is a content coding that a body is kept in.
type Encoding uint8

// The values are stored: add to the end only.
const (
	Identity Encoding = iota
	Gzip
	Brotli
	Zstd
	// Encodings counts the values above.
	Encodings = iota
)

// String returns the coding's name in Content-Encoding.
func (e Encoding) String() string { return name(e, "identity", "gzip", "br", "zstd") }

func name[T ~uint8](v T, names ...string) string {
	if int(v) < len(names) {
		return names[v]
	}
	return "unknown"
}
