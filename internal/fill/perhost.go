package fill

import (
	"github.com/puzpuzpuz/xsync/v4"

	"github.com/pagekiln/pagekiln/internal/config"
)

// perHost keeps a T for each host, which starts as the zero value. Hosts are told
// apart by id, so the values outlast a reload.
type perHost[T any] struct {
	byID *xsync.Map[int, *T]
}

func newPerHost[T any]() perHost[T] { return perHost[T]{xsync.NewMap[int, *T]()} }

func (p perHost[T]) of(host *config.Host) *T {
	value, _ := p.byID.LoadOrCompute(host.ID, func() (*T, bool) { return new(T), false })
	return value
}
