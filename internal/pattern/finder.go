package pattern

import (
	"math/bits"
	"slices"
)

const (
	finderBuckets = 1 << 10
	// finderBits patterns are told apart in one pass. Any more share bits, which only costs time.
	finderBits = 1 << 11
)

// Finder searches a long List. One pass over the input finds the patterns whose
// longest literal part it holds, and only those are tried.
type Finder struct {
	list    List
	always  bitSet // patterns with no part to look for
	buckets [finderBuckets][]literal
}

type bitSet [finderBits / 64]uint64

func (m *bitSet) set(i int)      { m[i%finderBits/64] |= 1 << (i % 64) }
func (m *bitSet) has(i int) bool { return m[i%finderBits/64]&(1<<(i%64)) != 0 }

// literal is the longest literal part of the pattern at an index of the list.
type literal struct {
	part  string
	index int
}

const prefixLength = 3 // a literal's first bytes choose its bucket

// bucketOf gives letters the same bucket in either case.
func bucketOf(a, b, c byte) uint32 {
	return (uint32(a|0x20)<<16 | uint32(b|0x20)<<8 | uint32(c|0x20)) * 0x9e3779b1 >> (32 - bits.Len(finderBuckets-1))
}

// NewFinder indexes a list.
func NewFinder(list List) *Finder {
	f := &Finder{list: list}
	for i, p := range list {
		part := slices.MaxFunc(append([]string{""}, p.parts...), func(a, b string) int { return len(a) - len(b) })
		if len(part) < prefixLength {
			f.always.set(i)
			continue
		}
		bucket := &f.buckets[bucketOf(part[0], part[1], part[2])]
		*bucket = append(*bucket, literal{part, i})
	}
	return f
}

// First returns the index of the first pattern that matches s and that accept
// takes, or -1. A nil accept takes any.
func (f *Finder) First(s []byte, accept func(index int) bool) int {
	likely := f.always
	for rest := s; len(rest) >= prefixLength; rest = rest[1:] {
		for _, c := range f.buckets[bucketOf(rest[0], rest[1], rest[2])] {
			if len(rest) >= len(c.part) && startsWith(rest, c.part) {
				likely.set(c.index)
			}
		}
	}
	for i := range f.list {
		if likely.has(i) && f.list[i].Match(s) && (accept == nil || accept(i)) {
			return i
		}
	}
	return -1
}
