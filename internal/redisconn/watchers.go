package redisconn

import (
	"slices"
	"sync"
)

// watchers holds the functions that were given to Conn.Watch.
type watchers struct {
	mu   sync.RWMutex
	list []*func(keys []string) // pointers, since functions cannot be compared
}

func (w *watchers) add(changed func(keys []string)) (remove func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.list = append(w.list, &changed)
	return func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.list = slices.DeleteFunc(w.list, func(f *func([]string)) bool { return f == &changed })
	}
}

func (w *watchers) notify(keys []string) {
	w.mu.RLock()
	defer w.mu.RUnlock()
	for _, changed := range w.list {
		(*changed)(keys)
	}
}
