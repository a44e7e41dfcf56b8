package render

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/pagekiln/pagekiln/cdp"
	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/testkit"
)

// fillStores reports what it finds of an earlier render, and then leaves all that it can.
const fillStores = `async function fillStores () {
	const found = Object.entries({
		cookie: document.cookie.replace('served=1', ''), local: localStorage.length, session: sessionStorage.length,
		name: self.name, databases: (await indexedDB.databases()).length, caches: (await caches.keys()).length,
		files: !(await (await navigator.storage.getDirectory()).keys().next()).done,
		buckets: (await navigator.storageBuckets.keys()).length,
		worker: (await navigator.serviceWorker.getRegistrations()).length, state: history.state
	}).filter(([, value]) => value).map(([kind]) => kind)
	const store = () => { document.cookie = 'k=1; max-age=999; secure; samesite=none'; localStorage.k = sessionStorage.k = self.name = 1 }
	store()
	addEventListener('pagehide', store)
	setInterval(store, 5)
	history.replaceState(1, '')
	indexedDB.open('db')
	await caches.open('c')
	await (await navigator.storageBuckets.open('b')).caches.open('c')
	await (await navigator.storage.getDirectory()).getFileHandle('f', {create: true})
	await navigator.serviceWorker.register('/sw.js')
	return 'found:' + found
}`

func TestNothingSurvivesIntoTheNextRender(t *testing.T) {
	other := newSite(t)
	frame := other.add(`<script>` + fillStores + `; fillStores().then(found => parent.postMessage('frame ' + found, '*'))</script>`)
	s := newSite(t, "chrome: {pool_size: 1, tabs_per_browser: 1}", `render: {allowed_private_hosts: ["`+other.Listener.Addr().String()+`"]}`)
	s.ownRenderer()
	s.script("/sw.js", `onfetch = e => e.respondWith(new Response('from the service worker'))`)
	s.file("/login", http.StatusOK, "", "Set-Cookie", "secret=1; HttpOnly")
	path := s.add(shell(`<iframe src="`+other.URL+frame+`"></iframe>`, fillStores+`
		prerenderReady = false
		const framed = new Promise(resolve => { onmessage = e => resolve(e.data) })
		Promise.all([fillStores(), framed, fetch('/login')]).then(([a, b]) => { put(a); put(b); prerenderReady = true })`), "Set-Cookie", "served=1")
	for range 4 {
		s.render(path).has("[found:][frame found:]")
	}
	for _, r := range s.requests("/login") {
		if _, err := r.Cookie("secret"); err == nil {
			t.Error("an HttpOnly cookie came back in a later render")
		}
	}
	s.waitForWipe()
	if s.renderer.Stats().Warm != 1 {
		t.Errorf("the tab was not kept: %+v", s.renderer.Stats())
	}
}

func TestAPageThatStaysInItsTabCannotReachTheNext(t *testing.T) {
	s := newSite(t, "chrome: {pool_size: 1, tabs_per_browser: 1}")
	s.ownRenderer()
	s.file("/login", http.StatusOK, "", "Set-Cookie", "secret=1; HttpOnly")
	s.file("/", http.StatusOK, shell("<p>.</p>", `
		put([document.cookie, localStorage.length, sessionStorage.length, name, history.state, self.global].filter(Boolean).length + location.hash)
		const [local, session] = [localStorage, sessionStorage]
		const store = () => { document.cookie = 'k=1'; local.k = session.k = self.name = self.global = 1 }
		store()
		history.replaceState(1, '')
		fetch('/login')
		// None of these is a timer, so they outlast the snapshot.
		const linger = () => { store(); if (!main.isConnected) { self.indexedDB?.open('late'); location.href = '/elsewhere'; console.error('late') } }
		new MutationObserver(linger).observe(document, {childList: true})
		addEventListener('pagehide', linger)
		AbortSignal.timeout(300).onabort = linger`), "Content-Type", "text/html")
	for _, c := range [][2]string{{"/", "[0]"}, {"/", "[0]"}, {"/?_escaped_fragment_=a", "[0#!a]"}, {"/?_escaped_fragment_=b", "[0#!b]"}} {
		if r := s.render(c[0]).settled().has(c[1]); len(r.Report.Console) != 0 {
			t.Errorf("errors of another page: %q", r.Report.Console)
		}
	}
	s.show(`indexedDB.databases().then(all => put(all.length))`).has("[0]")
	for _, r := range s.requests("/") {
		if _, err := r.Cookie("secret"); err == nil || r.URL.Path == "/elsewhere" {
			t.Errorf("%s was asked for with %v", r.URL, r.Cookies())
		}
	}
}

func TestAssetsAreKeptUntilAPurgeAndDataIsNot(t *testing.T) {
	s := newSite(t)
	generation.Add(1) // with -count, an earlier run has left its assets in the shared tab
	s.script("/kept.js", ``, "Cache-Control", "max-age=600")
	s.script("/fresh.js", ``, "Cache-Control", "no-store")
	s.file("/data", http.StatusOK, "{}", "Content-Type", "application/json", "Cache-Control", "max-age=600")
	path := s.add(shell(`<script src="/kept.js"></script><script src="/fresh.js"></script>`, `fetch('/data').then(() => put('up'))`))
	expect := func(want string) {
		t.Helper()
		s.render(path).settled()
		s.waitForWipe()
		if got := fmt.Sprint(len(s.requests("/kept.js")), len(s.requests("/fresh.js")), len(s.requests("/data"))); got != want {
			t.Errorf("kept.js, fresh.js and data were fetched %s times, want %s", got, want)
		}
	}
	expect("1 1 1")
	expect("1 2 2")
	generation.Add(1)
	expect("2 3 3")
}

func TestHostsShareNoTab(t *testing.T) {
	cdn, s := newSite(t), newSite(t)
	cdn.script("/lib.js", ``, "Cache-Control", "max-age=600")
	var err error
	s.cfg, err = config.Parse("test.yaml", fmt.Appendf(nil, `{render: {allowed_private_hosts: [%q]}, hosts: [
		{id: 1, domain: a.shop.example, origin: %[2]q}, {id: 2, domain: b.shop.example, origin: %[2]q}]}`, cdn.Listener.Addr(), s.URL))
	if err != nil {
		t.Fatal(err)
	}
	path := s.add(`text<script src="` + cdn.URL + `/lib.js"></script>`)
	for _, id := range []int{1, 2, 1, 2} {
		job := s.job(path)
		job.Host, job.URL = id, "https://"+s.cfg.HostByID(id).Domains[0]+path
		s.run(job).settled()
	}
	if n := len(cdn.requests("/lib.js")); n != 2 {
		t.Errorf("the library was fetched %d times, want once for each host", n)
	}
}

func TestNoRenderFailsWhileBrowsersAreRecycled(t *testing.T) {
	s := newSite(t, "chrome: {pool_size: 1, tabs_per_browser: 2, restart: {after_count: 4}}")
	s.ownRenderer()
	path := s.add(shell("", `ask('steady').then(put)`))
	var load sync.WaitGroup
	for range 3 {
		load.Go(func() {
			for s.renderer.Stats().Restarts < 2 {
				snapshot, err := s.try(path)
				if err != nil {
					t.Error(err)
					return
				}
				result{snapshot, t}.settled().has("[steady]")
			}
		})
	}
	load.Wait()
	if crashes := s.renderer.Stats().Crashes; crashes != 0 {
		t.Errorf("%d crashes", crashes)
	}
}

func TestARenderOutlivesItsBrowser(t *testing.T) {
	s := newSite(t, "chrome: {pool_size: 1}")
	s.ownRenderer()
	var once sync.Once
	s.HandleFunc("/fatal", func(http.ResponseWriter, *http.Request) {
		once.Do(func() { _ = syscall.Kill(-s.renderer.Stats().Groups[0], syscall.SIGKILL) })
	})
	s.show(`fetch('/fatal').then(() => put('second try'))`).settled().has("[second try]")
	if stats := s.renderer.Stats(); stats.Crashes != 1 {
		t.Errorf("%+v", stats)
	}
}

func TestAFullQueueRefusesBeforeTheOriginIsAsked(t *testing.T) {
	s := newSite(t, "chrome: {pool_size: 1, tabs_per_browser: 1, queue_size: 0}")
	s.ownRenderer()
	s.HandleFunc("/meanwhile", func(http.ResponseWriter, *http.Request) {
		if _, err := s.try("/refused"); !errors.Is(err, ErrBusy) {
			t.Errorf("got %v, want ErrBusy", err)
		}
	})
	s.show(`fetch('/meanwhile').then(() => put('up'))`).has("[up]")
	if len(s.requests("/refused")) != 0 {
		t.Error("the origin was asked")
	}
}

func TestRendersThatWaitForTheirDocumentAreBounded(t *testing.T) {
	s := newSite(t, "chrome: {pool_size: 1, tabs_per_browser: 1, queue_size: 1}")
	s.ownRenderer()
	ctx, cancel := context.WithCancel(t.Context())
	var waiting sync.WaitGroup
	for range 2 {
		waiting.Go(func() { _, _ = s.renderer.Render(ctx, s.cfg, s.job("/never")) })
	}
	testkit.Eventually(t, "two renders wait for the origin", func() bool { return len(s.requests("/never")) == 2 })
	if _, err := s.try("/refused"); !errors.Is(err, ErrBusy) || !strings.Contains(err.Error(), "chrome.queue_size") {
		t.Errorf("got %v, want ErrBusy and the name of the limit", err)
	}
	cancel()
	waiting.Wait()
	s.show(`put('up')`).has("[up]")
}

func TestAPanicFailsOneRenderAndCostsNoTab(t *testing.T) {
	s := newSite(t, "chrome: {pool_size: 1, tabs_per_browser: 1}")
	s.ownRenderer()
	var panics atomic.Int32
	s.renderer.panics.Count = func() { panics.Add(1) }
	fine := s.add(shell("", `put('fine')`))
	for name, c := range map[string]struct {
		damage func(*pageState)
		fails  bool
	}{
		"event":    {func(p *pageState) { p.requests.ignores = nil }, true},
		"snapshot": {func(p *pageState) { p.task.site.Config = nil }, true},
		"wipe":     {func(p *pageState) { p.workers = []*scriptTarget{nil} }, false},
	} {
		s.render(fine).has("[fine]")
		warm := s.warmTab()
		s.HandleFunc("/"+name, func(http.ResponseWriter, *http.Request) {
			p := warm.state.Load()
			p.mu.Lock()
			defer p.mu.Unlock()
			c.damage(p)
		})
		_, err := s.try(s.add(shell("", `fetch('/`+name+`').then(() => ask('more')).then(put)`)))
		if (err != nil) != c.fails || c.fails && !strings.Contains(err.Error(), "panicked") {
			t.Errorf("%s: got %v", name, err)
		}
		s.waitForWipe()
		if stats := s.renderer.Stats(); panics.Swap(0) == 0 || stats.Warm != 0 || stats.Crashes != 0 {
			t.Errorf("%s: the panic was not counted, its tab was kept or the browser died: %+v", name, stats)
		}
	}
	s.render(fine).has("[fine]")
}

// warmTab returns the tab that the site's next render will get.
func (s *site) warmTab() *tab {
	s.waitForWipe()
	task, err := newTask(s.renderer.client, s.cfg, s.job("/"))
	if err != nil {
		s.t.Fatal(err)
	}
	lease, err := s.renderer.pool.Acquire(s.t.Context(), task.claim(), task.tabKey(0), func(*cdp.Browser) (*tab, error) {
		return nil, errors.New("no tab is warm")
	})
	if err != nil {
		s.t.Fatal(err)
	}
	defer lease.Release(true)
	return lease.Tab
}

func TestPoolSizeFillsInWhatIsAuto(t *testing.T) {
	for _, c := range [][5]int{{0, 0, 8, 1, 8}, {0, 0, 20, 3, 20}, {2, 3, 64, 2, 6}, {1, 0, 64, 1, 8}, {4, 0, 2, 4, 4}, {0, 4, 9, 2, 8}} {
		if browsers, tabs := poolSize(c[0], c[1], c[2]); browsers != c[3] || tabs != c[4] {
			t.Errorf("poolSize%v = %d, %d", c[:3], browsers, tabs)
		}
	}
}
