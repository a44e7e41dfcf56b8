package history

import (
	"context"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pagekiln/pagekiln/internal/config"
)

// testSitemaps is what a host's sitemaps hold. A reading takes a second.
type testSitemaps struct {
	urls, problems []string
	readings       int
}

func (s *testSitemaps) read(ctx context.Context, _ *config.Host, each func(string)) SitemapReading {
	s.readings++
	for _, url := range s.urls {
		each(url)
	}
	select {
	case <-time.After(time.Second):
	case <-ctx.Done():
	}
	return SitemapReading{[]string{"/sitemap.xml"}, s.problems}
}

func nodeWithSitemaps(t *testing.T, urls ...string) (*testNode, *testSitemaps) {
	sitemaps := &testSitemaps{urls: urls}
	n := newNode(t).set(func(c *config.Config) { c.Recache.SitemapInterval = 2 * retryReading })
	n.options.ReadSitemaps = sitemaps.read
	return n, sitemaps
}

// wait lets time pass while the node is stopped, which spares a test the writer's turn in each second.
func (n *testNode) wait(d time.Duration) {
	n.Close()
	time.Sleep(d)
	n.start()
}

func TestSitemapsAreReadOnDemandAndKept(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		n, sitemaps := nodeWithSitemaps(t, "/a", "/b")
		n.start().visit("/a", "/c")
		started := time.Now()
		c := must(n.Coverage(t.Context(), Filter{HostID: 1}, 10))
		if !c.Reading || !c.ReadAt.IsZero() || c.Listed+c.UnlistedTotal != 0 || time.Since(started) != readingWait {
			t.Errorf("after %v of the first reading: %+v", time.Since(started), c)
		}
		first := n.awaitCoverage()
		same(t, "never fetched, unlisted, sitemaps", [][]string{first.NeverFetched, {first.Unlisted[0].URL}, first.Sitemaps}, [][]string{{"/b"}, {"/c"}, {"/sitemap.xml"}})

		n.wait(retryReading)
		same(t, "after a restart", n.awaitCoverage(), first)
		same(t, "readings", sitemaps.readings, 1)

		sitemaps.urls = []string{"/c", "/d"}
		n.wait(retryReading)
		c = must(n.Coverage(t.Context(), Filter{HostID: 1}, 10))
		same(t, "during the second reading", []bool{c.Reading, c.NeverFetched[0] == "/b"}, []bool{true, true})
		n.restart() // cuts the reading short
		same(t, "after the third", n.awaitCoverage().NeverFetched, []string{"/d"})
		n.keep(time.Second).settle()
		time.Sleep(time.Second)
		n.settle()
		same(t, "stored pages and texts", []int{n.count("SELECT count(*) FROM sitemap_pages"), n.count("SELECT count(*) FROM texts")}, []int{1, 2})

		_, err := n.Coverage(t.Context(), Filter{HostID: 9}, 10)
		same(t, "another host", err.Error(), "no host has the id 9")
	})
}

func TestAFailedReadingDoesNotReplaceAGoodOne(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		n, sitemaps := nodeWithSitemaps(t, "/a", "/b")
		n.start().awaitCoverage()
		for _, step := range []struct {
			after                time.Duration
			urls, problems, want []string
		}{
			{2 * retryReading, nil, []string{"503"}, []string{"/a", "/b"}},
			{retryReading, []string{"/a"}, []string{"one of two: 503"}, []string{"/a", "/b"}},
			{preferFlawlessFor, []string{"/a"}, []string{"one of two: 404"}, []string{"/a"}},
			{2 * retryReading, nil, []string{}, []string{}},
		} {
			sitemaps.urls, sitemaps.problems = step.urls, step.problems
			n.wait(step.after)
			c := n.awaitCoverage()
			same(t, "never fetched, and problems", [][]string{c.NeverFetched, c.Problems}, [][]string{step.want, step.problems})
		}
	})
}

func TestSitemapsTakeOnlyAShareOfTheFile(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		n, _ := nodeWithSitemaps(t, longURLs(200)...)
		n.start().visit("/a")
		same(t, "listed", n.awaitCoverage().Listed, 200)

		n.maxSize(1 << 20).settle()
		n.wait(retryReading)
		c := n.awaitCoverage()
		if c.Listed != 62 || len(c.Problems) != 1 || !strings.Contains(c.Problems[0], "first 62 pages") || n.Stats().Bytes > 1<<20 {
			t.Errorf("%d listed in %d bytes, with the problems %q", c.Listed, n.Stats().Bytes, c.Problems)
		}
		same(t, "visits", n.urls(), []string{"/a"})
	})
}
