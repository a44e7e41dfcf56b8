package problems

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/work"
)

// retrySitemap is the wait after a reading that gave nothing.
const retrySitemap = time.Minute

// reading is this process's last reading of a host's sitemaps.
type reading struct {
	sitemaps []string
	began    time.Time
	stamp    int64
	failed   bool
	file     int64 // the created_at of the file that it went to
}

// followSitemaps runs until ctx ends. It reads a host's sitemaps only while the host has a page that is
// not ordinary, as they make no difference to the others.
func (b *Book) followSitemaps(ctx context.Context) {
	last := map[int]reading{}
	work.Every(ctx, time.Second/2, nil, func() {
		var unneeded []int64
		var due []*config.Host
		var created int64
		_ = b.peek(ctx, func(f *file) { // its faults are in the log and in Stats
			created = f.createdAt()
			maps.DeleteFunc(last, func(id int, r reading) bool { return r.file != created || f.config.HostByID(id) == nil })
			unneeded, due = f.sitemapWork(last)
		})
		for _, host := range unneeded {
			delete(last, int(host))
			_ = b.pruneSitemap(ctx, int(host), b.newStamp())
		}
		for _, host := range due {
			r := b.readSitemaps(ctx, host, last[host.ID])
			r.file = created
			last[host.ID] = r
		}
	})
}

// sitemapWork returns the hosts whose listed pages should go, and those whose sitemaps should be read.
func (f *file) sitemapWork(last map[int]reading) (unneeded []int64, due []*config.Host) {
	next := func(after int64) int64 {
		return f.SQL("SELECT min(host_id) FROM sitemap WHERE host_id > ?").Int(after).Number()
	}
	for id := next(0); id != 0; id = next(id) {
		host := f.config.HostByID(int(id))
		if host == nil || len(host.Sitemaps) == 0 {
			unneeded = append(unneeded, id)
		}
	}
	for _, host := range f.config.Hosts {
		r, wait := last[host.ID], f.config.Recache.SitemapInterval
		if r.failed {
			wait = min(wait, retrySitemap)
		}
		isOld := time.Since(r.began) >= wait || !slices.Equal(r.sitemaps, host.Sitemaps)
		if len(host.Sitemaps) > 0 && isOld && f.SQL("SELECT 1 FROM renders WHERE host_id = ? AND standing != 0 LIMIT 1").Int(int64(host.ID)).Number() == 1 {
			due = append(due, host)
		}
	}
	return unneeded, due
}

func (b *Book) readSitemaps(ctx context.Context, host *config.Host, previous reading) reading {
	r := reading{sitemaps: host.Sitemaps, began: time.Now(), stamp: b.newStamp()}
	complete := false
	listed, err := b.addToSitemap(ctx, host, r.stamp, func(yield func(string) bool) {
		wanted := true
		complete = b.options.ReadSitemaps(ctx, host, func(url string) { wanted = wanted && yield(url) })
	})
	r.failed = err != nil || !complete && listed == 0
	since := r.stamp
	if !complete {
		since = previous.stamp // one bad answer closes no problem, but a sitemap that always has a flaw is still followed
	}
	if err == nil {
		_ = b.pruneSitemap(ctx, host.ID, since) // its faults are in the log and in Stats
	}
	return r
}
