package disk

import (
	"context"
	"os"
)

// Used returns the bytes on disk, and whether they have been counted. Before
// that, it holds only what was written since the start.
func (f *Files) Used() (bytes int64, counted bool) { return f.used.Load(), f.counted.Load() }

// SetUsed takes what Used returned at the last stop.
func (f *Files) SetUsed(bytes int64, counted bool) {
	f.used.Store(bytes)
	f.counted.Store(counted)
}

// Recount measures the cache folder, in which others may have deleted files.
// What is written meanwhile may count twice until the next time.
func (f *Files) Recount(ctx context.Context) {
	before, total := f.used.Load(), int64(0)
	for _, d := range f.Folders() {
		f.EachFile(d, func(path, _ string) bool {
			if info, err := os.Lstat(path); err == nil {
				total += Blocks(info.Size())
			}
			return ctx.Err() == nil
		})
	}
	if ctx.Err() == nil {
		f.used.Add(total - before)
		f.counted.Store(true)
	}
}
