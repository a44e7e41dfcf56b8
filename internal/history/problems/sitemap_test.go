package problems

import (
	"context"
	"os"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/testkit"
)

func TestTheSitemapsAreFollowed(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		const interval = 5 * time.Second
		var readings atomic.Int32
		var listed, flawed atomic.Bool
		n := startNode(t, "recache: {sitemap_interval: 5s}\nhosts: [{id: 1, domain: shop.example.com, render_key: k, sitemaps: ['"+base+"/map.xml']}]", func(o *Options) {
			o.ReadSitemaps = func(_ context.Context, _ *config.Host, each func(string)) bool {
				readings.Add(1)
				if listed.Load() {
					each(base + "/a?utm_source=map")
				}
				return !flawed.Load()
			}
		})
		listed.Store(true)
		n.render("/a", html("A", ""))
		time.Sleep(time.Second)
		same(t, "readings, while every page is ordinary", readings.Load(), 0)
		n.render("/a", html("A", noIndex))
		time.Sleep(time.Second)
		n.expect("/a noindex-in-sitemap")

		after := func(isListed, isFlawed bool, want ...string) {
			t.Helper()
			listed.Store(isListed)
			flawed.Store(isFlawed)
			time.Sleep(interval)
			n.expect(want...)
		}
		after(false, false)
		after(true, false, "/a noindex-in-sitemap")
		after(false, true, "/a noindex-in-sitemap")
		after(false, true)
		after(true, true, "/a noindex-in-sitemap")
		testkit.Must(t, os.Remove(n.options.Path))
		n.render("/a", html("A", noIndex))
		time.Sleep(time.Second) // a new file does not wait for the interval
		n.expect("/a noindex-in-sitemap")
		n.reload(oneHost)
		after(true, false)
	})
}
