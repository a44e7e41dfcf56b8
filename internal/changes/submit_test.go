package changes

import (
	"context"
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/history/sqlfile"
	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/indexnowtest"
	"github.com/pagekiln/pagekiln/internal/testkit/redistest"
)

const robotsNoIndex = `<meta name=robots content=noindex>`

func TestWhatIsSubmitted(t *testing.T) {
	t.Parallel()
	ok := func(markup string) Render { return render("/a", http.StatusOK, markup) }
	status := func(code int) Render { return render("/a", code, robotsNoIndex) }
	altered := func(r Render, alter func(*Render)) Render { alter(&r); return r }
	mobile := func(r Render) Render { return altered(r, func(r *Render) { r.Dim = 2 }) }
	preview := func(r Render) Render { return altered(r, func(r *Render) { r.Published = false }) }
	canonical := func(url string) Render { return ok(`<link rel=canonical href="` + url + `">one`) }
	const a = shop + "/a"
	n := newNode(t, indexnowtest.Start(t), nil).open()
	for name, c := range map[string]struct {
		renders []Render
		want    string // of the last
	}{
		"a new page":                    {[]Render{ok("one")}, a},
		"one that is stored already":    {[]Render{altered(ok("one"), func(r *Render) { r.WasStored = true })}, ""},
		"a secret link":                 {[]Render{preview(ok("one"))}, ""},
		"a change behind one":           {[]Render{preview(ok("one")), preview(ok("two"))}, ""},
		"its end":                       {[]Render{preview(ok("one")), preview(status(404))}, ""},
		"its publication":               {[]Render{preview(ok("one")), altered(ok("one"), func(r *Render) { r.WasStored = true })}, a},
		"a change that a preview finds": {[]Render{ok("one"), preview(ok("two"))}, a},
		"the same again":                {[]Render{ok("one"), ok("<p id=2>one")}, ""},
		"a change":                      {[]Render{ok("one"), ok("two")}, a},
		"404":                           {[]Render{ok("one"), status(404)}, a},
		"410":                           {[]Render{ok("one"), status(410)}, a},
		"301":                           {[]Render{ok("one"), status(301)}, a},
		"404 again":                     {[]Render{ok("one"), status(404), status(404)}, ""},
		"404 from the start":            {[]Render{status(404)}, ""},
		"404 for another spelling":      {[]Render{ok("one"), altered(status(404), func(r *Render) { r.Address += "?" })}, ""},
		"back":                          {[]Render{ok("one"), status(404), ok("one")}, a},
		"302":                           {[]Render{ok("one"), status(302)}, ""},
		"the same after an outage":      {[]Render{ok("one"), status(503), status(403), ok("one")}, ""},
		"new and noindex":               {[]Render{ok(robotsNoIndex)}, ""},
		"turned noindex":                {[]Render{ok("one"), ok(robotsNoIndex + "one")}, ""},
		"noindex and gone":              {[]Render{ok(robotsNoIndex), status(404)}, ""},
		"noindex no more":               {[]Render{ok(robotsNoIndex), ok("one")}, a},
		"another dimension's first":     {[]Render{ok("one"), mobile(ok("small one"))}, ""},
		"a change in both dimensions":   {[]Render{ok("one"), mobile(ok("1")), ok("two"), mobile(ok("2"))}, ""},
		"a later one in the second":     {[]Render{ok("one"), mobile(ok("1")), ok("two"), mobile(ok("1")), mobile(ok("2"))}, a},
		"variants that differ":          {[]Render{ok("one"), altered(ok("eins"), func(r *Render) { r.Variant = "de" }), ok("one")}, ""},
		"a copy of another page":        {[]Render{canonical("/b")}, ""},
		"its own canonical":             {[]Render{canonical("HTTPS://Shop.test:443/a?utm_source=x#top")}, a},
		"https behind a balancer":       {[]Render{render("http://shop.test/a", 200, `<link rel=canonical href="`+a+`">`)}, a},
		"a canonical without its slash": {[]Render{render("/", 200, `<link rel=canonical href="`+shop+`">`)}, shop + "/"},
		"an app's view for junk":        {[]Render{ok("<title>Page not found</title><h1>404 Page not found</h1>")}, ""},
	} {
		testkit.Must(t, n.file.transact(func(db *sqlfile.File) { db.Script("DELETE FROM pages") }))
		for _, r := range c.renders {
			testkit.Must(t, n.file.forget(1))
			n.note(r)
		}
		got := ""
		testkit.Must(t, n.file.read(func(db *sqlfile.File) {
			for row := range db.SQL("SELECT url FROM queue").Rows {
				got += row.ColumnText(0)
			}
		}))
		if got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func TestURLsGoInBatchesOfOneSite(t *testing.T) {
	t.Parallel()
	endpoint := indexnowtest.Start(t)
	n := newNode(t, endpoint, nil)
	n.submitTo(endpoint, "1h")
	const batchSize = rowsAtOnce + 1
	n.open().submitter.batchSize = batchSize
	defer n.StartSubmitting(n.sitemaps)()
	urls := []string{"https://shop.test.example/a", "http://shop.test/a", "https://shop.test:8443/a"}
	for i := range batchSize + 1 {
		urls = append(urls, fmt.Sprintf("%s/%05d", shop, i))
	}
	testkit.Must(t, inSteps(n.file, urls, func(db *sqlfile.File, url string) {
		enqueue(db, &notice{url: url, page: pageID{host: 1}, queued: time.Now().UnixNano()})
	}))
	testkit.Eventually(t, "the queue to fill", func() bool { return n.Stats().Queued == len(urls) })
	n.submitTo(endpoint, "1ms")
	testkit.Eventually(t, "the queue to empty", func() bool { return n.Stats() == Stats{Submitted: uint64(len(urls))} })
	if got := len(endpoint.Batches()); got != 5 {
		t.Fatalf("got %d batches, want one for each of three sites and two for the large one", got)
	}
	endpoint.Want(urls...)
}

func TestURLsOutlastAFailingEndpointAndARestart(t *testing.T) {
	t.Parallel()
	endpoint := indexnowtest.Start(t)
	endpoint.Answer(http.StatusServiceUnavailable, nil)
	n := newNode(t, endpoint, nil).start()
	n.see("/a", "one")
	n.see("/hidden", "one")
	testkit.Eventually(t, "a retry", func() bool { return endpoint.Refused() >= 2 })
	n.see("/hidden", robotsNoIndex)
	n.see("/b", "one")
	n.stop()
	endpoint.Answer(http.StatusAccepted, nil)
	n.start()
	endpoint.Want(shop+"/a", shop+"/b")
}

func TestWhatFollowsEachAnswer(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		status   int
		header   http.Header
		failures int           // so far
		wait     time.Duration // 0: the URLs leave the queue
	}{
		{status: 200}, {status: 202}, {status: 400}, {status: 422},
		{status: 500, wait: time.Second},
		{status: 500, failures: 3, wait: 8 * time.Second},
		{status: 500, failures: 90, wait: time.Hour},
		{status: 403, wait: time.Minute},
		{status: 429, header: http.Header{"Retry-After": {"7200"}}, wait: 2 * time.Hour},
		{status: 302, header: http.Header{"Location": {"/elsewhere"}}, wait: time.Second},
	} {
		endpoint := indexnowtest.Start(t)
		endpoint.Answer(c.status, c.header)
		n := newNode(t, endpoint, nil).open()
		n.see("/a", "one")
		turn, before := &turn{failures: c.failures, settings: n.config.Load().Hosts[0].IndexNow}, time.Now()
		testkit.Must(t, n.submitter.submitBatch(t.Context(), site{1, shop}, turn))
		left, _, err := n.file.peek(site{1, shop}, 1)
		testkit.Must(t, err)
		if stays := len(left) > 0; stays != (c.wait > 0) || stays && (turn.due.Before(before.Add(c.wait)) || time.Until(turn.due) > c.wait) {
			t.Errorf("%d: %d URLs are left, for %s from now; want %s", c.status, len(left), time.Until(turn.due), c.wait)
		}
	}
}

func TestTurningItOnSubmitsNothingThatTheSiteHadBefore(t *testing.T) {
	t.Parallel()
	endpoint := indexnowtest.Start(t)
	n := newNode(t, nil, nil)
	var readings atomic.Int64
	n.sitemaps = func(_ context.Context, _ *config.Host, each func(string)) bool {
		if readings.Add(1) == 1 {
			return false // the origin is down
		}
		each("http://shop.test/listed")
		return true
	}
	n.start().see("/rendered", "one")
	n.submitTo(endpoint, "1ms")
	testkit.Eventually(t, "the first reading", func() bool { return readings.Load() == 1 })
	n.see("/rendered", "one")
	n.see("/listed", "one")
	n.see("/new", "one")
	endpoint.Want(shop + "/new")
	testkit.Eventually(t, "the queue to empty", func() bool { return n.Stats().Submitted == 1 })
	n.start().see("/listed", "two")
	endpoint.Want(shop + "/listed")
	if readings.Load() != 2 {
		t.Fatalf("the sitemaps were read %d times", readings.Load())
	}
}

func TestAClusterSubmitsAChangeOnce(t *testing.T) {
	t.Parallel()
	redis, endpoint := redistest.Start(t), indexnowtest.Start(t)
	nodes := []*node{newNode(t, endpoint, redis).start(), newNode(t, endpoint, redis).start(), newNode(t, endpoint, redis).start()}
	for _, text := range []string{"one", "two"} {
		var want []string
		for i := range 20 {
			var all sync.WaitGroup
			for _, n := range nodes {
				all.Go(func() { n.see(fmt.Sprint("/", i), text) })
			}
			all.Wait()
			want = append(want, fmt.Sprint(shop, "/", i))
		}
		for i, n := range nodes { // the last in each node's queue
			want = append(want, fmt.Sprint(shop, "/z", i))
			n.see(want[len(want)-1], text)
		}
		endpoint.Want(want...)
	}
}
