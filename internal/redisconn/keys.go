package redisconn

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/pagekiln/pagekiln/internal/page"
)

// EntryKey names the record of a page.
func EntryKey(k page.Key) string { return fmt.Sprintf("cache:%d:%d:%016x", k.Host, k.Dim, k.Hash) }

// EntryPattern matches the records of a host.
func EntryPattern(host int) string { return fmt.Sprintf("cache:%d:*", host) }

// ParseEntryKey is the reverse of EntryKey.
func ParseEntryKey(name string) (k page.Key, ok bool) {
	parts := strings.Split(name, ":")
	if len(parts) != 4 || parts[0] != "cache" {
		return k, false
	}
	host, badHost := strconv.Atoi(parts[1])
	dim, badDim := strconv.Atoi(parts[2])
	hash, badHash := strconv.ParseUint(parts[3], 16, 64)
	return page.Key{Host: host, Dim: dim, Hash: hash}, badHost == nil && badDim == nil && badHash == nil
}

// LockKey names the lease of the node that is filling a page.
func LockKey(k page.Key) string {
	return fmt.Sprintf("pagekiln:lock:%d:%d:%016x", k.Host, k.Dim, k.Hash)
}

// VersionKey names what a URL last said, and since when.
func VersionKey(host int, url uint64) string {
	return fmt.Sprintf("pagekiln:version:%d:%016x", host, url)
}

// ACMEKey names a part of what the nodes share for one certificate authority.
func ACMEKey(authority, part string) string { return "pagekiln:acme:v1:" + authority + ":" + part }

// PurgesKey names a part of the purge log. All parts share a slot of Redis Cluster.
func PurgesKey(part string) string { return "pagekiln:{purges}:" + part }

// ProblemGroupKey names the note of which node tells the webhook of a group of problems.
func ProblemGroupKey(group string) string { return "pagekiln:problems:v1:" + group }
