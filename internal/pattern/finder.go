package pattern

import (
	"math/bits"
	"slices"
)

const (
	finderBuckets = 1 << 10
	// finderMarks patterns are told apart in one pass. Any more share marks, which only costs time.
	finderMarks = 1 << 11
)

// Finder searches a long List. One pass over the input finds the patterns whose
// longest literal part it holds, and only those are tried.
type Finder struct {
	list    List
	always  marks // patterns with no part to look for
	buckets [finderBuckets][]clue
}

type marks [finderMarks / 64]uint64

func (m *marks) set(i int)      { m[i%finderMarks/64] |= 1 << (i % 64) }
func (m *marks) has(i int) bool { return m[i%finderMarks/64]&(1<<(i%64)) != 0 }

// clue is a part of the pattern at an index of the list.
type clue struct {
	part  string
	index int
}

const clueLength = 3 // of the start by which a clue is filed

// bucketOf gives letters the same bucket in either case.
func bucketOf(a, b, c byte) uint32 {
	return (uint32(a|0x20)<<16 | uint32(b|0x20)<<8 | uint32(c|0x20)) * 0x9e3779b1 >> (32 - bits.Len(finderBuckets-1))
}

// NewFinder indexes a list.
func NewFinder(list List) *Finder {
	f := &Finder{list: list}
	for i, p := range list {
		part := slices.MaxFunc(append([]string{""}, p.parts...), func(a, b string) int { return len(a) - len(b) })
		if len(part) < clueLength {
			f.always.set(i)
			continue
		}
		bucket := &f.buckets[bucketOf(part[0], part[1], part[2])]
		*bucket = append(*bucket, clue{part, i})
	}
	return f
}

// First returns the index of the first pattern that matches s and that accept
// takes, or -1. A nil accept takes any.
func (f *Finder) First(s []byte, accept func(index int) bool) int {
	likely := f.always
	for rest := s; len(rest) >= clueLength; rest = rest[1:] {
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
