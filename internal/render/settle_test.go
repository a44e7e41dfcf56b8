package render

import (
	"fmt"
	"hash/crc32"
	"io"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gobwas/ws"
	"github.com/gobwas/ws/wsutil"
)

const belowTheFold = `<div style="height:9000px"></div><p id="foot">foot</p>`

// readsWebGL paints 20 frames, each in the colour of its number, and shows the colour of the chosen ones.
const readsWebGL = `const draw = (canvas, chosen, n = 1) => requestAnimationFrame(() => {
	const gl = canvas.getContext('webgl'), pixel = new Uint8Array(4)
	gl.clearColor(n / 255, 0, 0, 1); gl.clear(gl.COLOR_BUFFER_BIT)
	if (chosen(n)) gl.readPixels(0, 0, 1, 1, gl.RGBA, gl.UNSIGNED_BYTE, pixel), put(pixel[0])
	if (n < 20) draw(canvas, chosen, n + 1)
});`

// withWork adds the scripts, files and streams that the pages below use.
func withWork(s *site) *site {
	s.script("/module.js", `export default 'module'`)
	s.script("/classic.js", `setTimeout(() => put('classic'), 200)`)
	s.script("/worker.js", `onmessage = async e => {
		postMessage('progress')
		for (const end = Date.now() + 100; Date.now() < end;);
		await new Promise(resolve => setTimeout(resolve, 1500))
		postMessage(await (await fetch('/say/' + e.data + '?after=50ms')).text())
	}`)
	s.script("/module-worker.js", `import word from '/module.js'; postMessage(word)`)
	s.script("/idle-worker.js", `setInterval(() => postMessage(0), 100)`)
	s.script("/closing-worker.js", `postMessage('bye'); close()`)
	s.file("/photo.svg", http.StatusOK, photo, "Content-Type", "image/svg+xml")
	s.HandleFunc("/trickle", func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprint(w, "first ")
		w.(http.Flusher).Flush()
		_ = pause(r.Context(), 400*time.Millisecond)
		fmt.Fprint(w, "last")
	})
	s.HandleFunc("/events", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "text/event-stream")
		fmt.Fprint(w, "event: "+r.FormValue("name")+"\ndata: news\n\n")
		w.(http.Flusher).Flush()
		<-r.Context().Done()
	})
	var asked atomic.Int32
	s.HandleFunc("/job", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, asked.Add(1) >= 3) })
	s.HandleFunc("/socket", echoSocket)
	return s
}

func echoSocket(w http.ResponseWriter, r *http.Request) {
	conn, _, _, err := ws.UpgradeHTTP(r, w)
	if err != nil {
		return
	}
	defer conn.Close()
	for text := []byte("hello"); err == nil; text, err = wsutil.ReadClientText(conn) {
		_ = wsutil.WriteServerText(conn, text)
	}
}

func TestWorkHoldsThePageUntilItIsDone(t *testing.T) {
	s := withWork(parallelSite(t))
	var heavy strings.Builder
	for i := range 30000 {
		fmt.Fprintf(&heavy, "export const f%d = x => x * %d + 'some padding'\n", i, i)
	}
	s.script("/heavy.js", heavy.String()+`export default 'heavy'`)
	// 4,000,000 samples of one byte, at 8,000 a second.
	s.file("/sound.wav", http.StatusOK, "RIFF\x24\x09\x3d\x00WAVEfmt \x10\x00\x00\x00\x01\x00\x01\x00\x40\x1f\x00\x00\x40\x1f\x00\x00\x01\x00\x08\x00data\x00\x09\x3d\x00"+
		strings.Repeat("\x80", 4e6), "Content-Length", "4000044")
	s.file("/big", http.StatusOK, strings.Repeat("x", 3<<20))
	shows{
		"fetch":                   {"", `ask('one', '20ms').then(put)`, "[one]"},
		"xhr":                     {"", `const x = new XMLHttpRequest; x.onload = () => put(x.response); x.open('GET', '/say/x?after=20ms'); x.send()`, "[x]"},
		"chain":                   {"", `(async () => { for (const w of 'abcdefgh') { await sleep(50); put(await ask(w)) } })()`, "[g][h]"},
		"slow request":            {"", `ask('slow', '1200ms').then(sleep.bind(null, 3000)).then(() => put('slow'))`, "[slow]"},
		"slow body":               {"", `fetch('/trickle').then(r => r.text()).then(put)`, "[first last]"},
		"streamed body":           {"", `fetch('/trickle').then(async r => { for await (const part of r.body.pipeThrough(new TextDecoderStream)) main.append(part) })`, "first last"},
		"unread body":             {"", `fetch('/big').then(r => put(r.status))`, "[200]"},
		"same request":            {"", `Promise.all(Array.from({length: 8}, () => ask('same', '30ms'))).then(all => put(all.length))`, "[8]"},
		"job that ends":           {"", `(async () => { while (!await (await fetch('/job')).json()) await sleep(300); put('done') })()`, "[done]"},
		"debounce":                {"", `setTimeout(() => ask('late').then(put), 400)`, "[late]"},
		"splash":                  {"", `setTimeout(put, 3000, 'splash')`, "[splash]"},
		"countdown":               {"", `let n = 30; const id = setInterval(() => --n || (clearInterval(id), put('zero')), 100)`, "[zero]"},
		"interval as delay":       {"", `const id = setInterval(() => { clearInterval(id); put('once') }, 2000)`, "[once]"},
		"names of its own":        {belowTheFold + `<script>class Node {}; class Element {}; class Set {}; var self = 1, Symbol = 2, scrollTo = 3, history = 4; function reportError () { put('called') }</script>`, `onscroll = () => {}; setTimeout(() => { put('own'); throw 1 }, 500)`, "<main>[own]</main>"},
		"chunked work":            {"", `(function next (n) { n ? setTimeout(next, 0, n - 1) : put('worked') })(50)`, "[worked]"},
		"frames":                  {"", `(function next (n) { n ? requestAnimationFrame(() => next(n - 1)) : put('drawn') })(20)`, "[drawn]"},
		"idle callback":           {"", `requestIdleCallback(d => put(d.timeRemaining() <= 50))`, "[true]"},
		"posted task":             {"", `scheduler.postTask(() => put('task'), {delay: 900, priority: 'background'})`, "[task]"},
		"message loop":            {"", `const c = new MessageChannel; c.port1.onmessage = e => e.data ? c.port2.postMessage(e.data - 1) : put('sliced'); c.port2.postMessage(300)`, "[sliced]"},
		"import":                  {"", `setTimeout(() => import('/module.js').then(m => put(m.default)), 100)`, "[module]"},
		"large import":            {"", `import('/heavy.js').then(m => put(m.default))`, "[heavy]"},
		"added script":            {"", `ask('x').then(() => document.head.append(Object.assign(document.createElement('script'), {src: '/classic.js'})))`, "[classic]"},
		"worker":                  {"", `const w = new Worker('/worker.js'); w.onmessage = e => put(e.data); w.postMessage('result')`, "[progress][result]"},
		"module worker":           {"", `new Worker('/module-worker.js', {type: 'module'}).onmessage = e => put(e.data)`, "[module]"},
		"blob worker":             {"", `new Worker(URL.createObjectURL(new Blob(['setTimeout(postMessage, 500, "blob")']))).onmessage = e => put(e.data)`, "[blob]"},
		"closing worker":          {"", `new Worker('/closing-worker.js').onmessage = e => put(e.data)`, "[bye]"},
		"missing worker":          {"", `new Worker('/absent.js').onerror = () => put('failed')`, "[failed]"},
		"websocket":               {"", `const s = new WebSocket('wss://shop.example/socket'); s.onmessage = e => e.data === 'hello' ? s.send('echo') : put(e.data)`, "[echo]"},
		"event stream":            {"", `new EventSource('/events?name=message').onmessage = e => put(e.data)`, "[news]"},
		"named events":            {"", `new EventSource('/events?name=stock').addEventListener('stock', e => put(e.data))`, "[news]"},
		"IndexedDB":               {"", `const o = indexedDB.open('db'); o.onupgradeneeded = () => o.result.createObjectStore('s').put('kept', 1); o.onsuccess = () => { o.result.transaction('s').objectStore('s').get(1).onsuccess = e => put(e.target.result) }`, "[kept]"},
		"cache storage":           {"", `caches.open('c').then(async c => { await c.put('/k', new Response('cached')); put(await (await c.match('/k')).text()) })`, "[cached]"},
		"web crypto":              {"", `crypto.subtle.generateKey({name: 'ECDSA', namedCurve: 'P-521'}, false, ['sign']).then(() => put('key'))`, "[key]"},
		"canvas to blob":          {"", `Object.assign(document.createElement('canvas'), {width: 2000, height: 2000}).toBlob(blob => put(blob.type))`, "[image/png]"},
		"offscreen canvas":        {"", `const c = new OffscreenCanvas(2000, 2000); c.getContext('2d'); c.convertToBlob().then(blob => put(blob.type))`, "[image/png]"},
		"audio":                   {"", `new OfflineAudioContext(1, 4e6, 44100).startRendering().then(() => put('sound'))`, "[sound]"},
		"position":                {"", `navigator.geolocation.getCurrentPosition(() => {}, () => put('denied'))`, "[denied]"},
		"devices":                 {"", `navigator.mediaDevices.enumerateDevices().then(() => put('listed'))`, "[listed]"},
		"abort signal":            {"", `AbortSignal.timeout(3000).onabort = () => put('late')`, "[late]"},
		"a frame's timer":         {`<iframe srcdoc="<script>setTimeout(() => parent.postMessage('framed', '*'), 2000)</script>"></iframe>`, `onmessage = e => put(e.data)`, "[framed]"},
		"a frame's fetch, unread": {"", `const f = main.appendChild(document.createElement('iframe')); const own = f.contentWindow.fetch.bind(window); f.remove(); own('/say/x', {method: 'POST'}).then(r => put(r.status))`, "[200]"},
		"unread in a sandbox":     {`<iframe sandbox="allow-scripts" srcdoc="<script>fetch('/say/x').then(r => parent.postMessage(r.status, '*'))</script>"></iframe>`, `onmessage = e => put(e.data)`, "[200]"},
		"WebGL":                   {"", `put(Boolean(document.createElement('canvas').getContext('webgl2')))`, "[true]"},
		"WebGL, read back":        {"", readsWebGL + `draw(document.createElement('canvas'), n => n === 20)`, "<main>[20]</main>"},
		"WebGL on show":           {"<canvas id=shown></canvas>", readsWebGL + `draw(shown, n => n === 1 || n === 20)`, "[1][20]"},
		"a mouse":                 {"", `put(matchMedia('(hover: hover) and (pointer: fine)').matches)`, "[true]"},
		"an image's size":         {`<img src="/photo.svg" onload="put(this.naturalWidth)">`, ``, "[640]"},
		"a missing image":         {`<img src="/absent.jpg" onerror="put('no photo')">`, ``, "[no photo]"},
		"a font":                  {`<style>@font-face {font-family: f; src: url(/say/font?after=50ms)}</style>`, `document.fonts.load('9px f').catch(() => performance.getEntriesByName(origin + '/say/font?after=50ms')[0].responseStatus).then(put)`, "[200]"},
		"a sound's length":        {`<audio src="/sound.wav" onloadedmetadata="put(this.duration)"></audio>`, ``, "[500]"},
		"dialogs":                 {"", `alert('a'); put(confirm('b') + prompt('c', '!'))`, "[true!]"},
		"observer":                {belowTheFold, `new IntersectionObserver(([e]) => e.isIntersecting && ask('seen').then(put)).observe(foot)`, "[seen]"},
		"scroll listener":         {belowTheFold, `let done; addEventListener('scroll', () => { if (!done && foot.getBoundingClientRect().top < innerHeight) done = ask('scrolled').then(put) })`, "[scrolled]"},
		"resize observer":         {"", `new ResizeObserver((_, o) => { o.disconnect(); put('sized') }).observe(document.documentElement)`, "[sized]"},
		"end of animation":        {`<style>@keyframes fade {to {opacity: 0}} p {animation: fade 2s}</style><p id="p">x</p>`, `p.onanimationend = () => put('faded')`, "[faded]"},
	}.check(t, s)
}

func TestRequestsThatLeadToNewWorkAreNoPolls(t *testing.T) {
	// Not parallel: the last chain must take its last five steps within pollWatch.
	s := newSite(t, "chrome: {pool_size: 1}")
	s.ownRenderer()
	s.HandleFunc("/query", func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		_ = pause(r.Context(), 300*time.Millisecond) // so that a chain outlasts the watch on a poll
		fmt.Fprint(w, crc32.ChecksumIEEE(body))
	})
	var all sync.WaitGroup
	for _, step := range []string{
		`await post('q'.repeat(5000) + i)`, `await post(new Blob([i]))`, `await post(new Uint8Array([255, i]))`,
		`const form = new FormData; form.set('page', i); await post(form)`, `await ask('session'); await ask('session'); await ask('session'); await post(i)`,
	} {
		path := s.add(shell("", `const post = body => fetch('/query', {method: 'POST', body}).then(r => r.text())
			put('up'); (async () => { for (let i = 0; i < 15; i++) {`+step+`} put('end') })()`))
		all.Go(func() {
			if snapshot, err := s.try(path); err != nil || !strings.Contains(string(snapshot.Body), "[end]") {
				t.Errorf("%s: the chain was cut short (%v)", step, err)
			}
		})
	}
	all.Wait()
}

func TestThePatientWaitIsInRealTime(t *testing.T) {
	s := parallelSite(t)
	s.HandleFunc("/time", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, time.Now().UnixMilli()) })
	job := s.job(s.add(shell(slides+`<div style="height:1500px"></div><p id="foot">foot</p>`, nextSlide+`setInterval(next, 1500)
		const time = () => fetch('/time').then(r => r.json())
		time().then(async first => { await sleep(2000); put(await time() - first >= 2000 ? 'real' : 'early') })
		new IntersectionObserver(([e], o) => e.isIntersecting && (o.disconnect(), put('seen'))).observe(foot)`)))
	job.Patient = true
	s.run(job).ended(EndedPatient, "").has("[real][seen]", slides)

	s.configure("render: {timeout: 3s, events: {wait_for: patient}}")
	s.show(`setTimeout(put, 100, 'in time')`).ended(EndedPatient, "").has("[in time]")
}

func TestEndlessWorkDoesNotHoldThePage(t *testing.T) {
	s := withWork(parallelSite(t))
	for name, script := range map[string]string{
		"polling":             `setInterval(() => ask('tick'), 100)`,
		"overlapping polls":   `setInterval(() => fetch('/say/tick?after=150ms&t=' + Date.now()), 50)`,
		"poll after poll":     `(async () => { for (;;) { await ask('tick'); await sleep(100) } })()`,
		"poll without a rest": `(async () => { for (;;) await ask('tick', '20ms') })()`,
		"clock":               `setInterval(() => { document.title = Date.now() }, 10)`,
		"immediate timers":    `(function again () { setTimeout(again) })()`,
		"frames":              `(function again () { requestAnimationFrame(again) })()`,
		"idle callbacks":      `(function again () { requestIdleCallback(again) })()`,
		"animation":           `main.animate({opacity: [0, 1]}, {duration: 300, iterations: Infinity})`,
		"ticking worker":      `new Worker('/idle-worker.js')`,
		"endless feed":        `let n = 0; const o = new IntersectionObserver(([e]) => { if (e.isIntersecting) { o.unobserve(e.target); ask('p' + n++).then(more) } }); const more = () => o.observe(main.appendChild(Object.assign(document.createElement('p'), {style: 'height:2000px'}))); more()`,
		"stream over fetch":   `fetch('/events').then(r => r.text())`,
	} {
		t.Run(name, func(t *testing.T) {
			s.t = t
			s.show(`put('up'); setTimeout(put, 700, 'later');`+script).settled().has("[up]", "[later]")
		})
	}
}

func TestEarlyTimersDoNotChangeThePage(t *testing.T) {
	s := withWork(parallelSite(t))
	s.HandleFunc("/slow.js", func(w http.ResponseWriter, r *http.Request) {
		_ = pause(r.Context(), 200*time.Millisecond)
		w.Header().Set("Content-Type", "text/javascript")
		fmt.Fprint(w, `export default 'answer'`)
	})
	for name, c := range map[string]struct{ script, want string }{
		"guarded fetch":      {`Promise.race([ask('answer', '200ms'), sleep(4500).then(() => 'gave up')]).then(put)`, "<main>[answer]</main>"},
		"guarded import":     {`Promise.race([sleep(100).then(() => import('/slow.js')).then(m => m.default), sleep(4800).then(() => 'gave up')]).then(put)`, "<main>[answer]</main>"},
		"guarded socket":     {`Promise.race([new Promise(r => { new WebSocket('wss://shop.example/socket').onmessage = e => r(e.data) }), sleep(4500)]).then(put)`, "<main>[hello]</main>"},
		"guarded worker":     {`Promise.race([new Promise(r => { const w = new Worker('/worker.js'); w.postMessage('answer'); w.onmessage = e => e.data === 'answer' && r(e.data) }), sleep(4900)]).then(put)`, "<main>[answer]</main>"},
		"a minute away":      {`put('in'); setTimeout(put, 60000, 'logged out'); setInterval(put, 5000, 'next slide')`, "<main>[in]</main>"},
		"order":              {`for (const ms of [3000, 1000, 2000]) setTimeout(put, ms, ms); clearTimeout(setTimeout(put, 10, 'cleared'))`, "<main>[1000][2000][3000]</main>"},
		"the clocks agree":   {`const d = Date.now(), p = performance.now(); setTimeout(() => put([Date.now() - d, new Date - d, performance.now() - p].every(ms => ms >= 2999)), 3000)`, "[true]"},
		"timed animation":    {`const t0 = performance.now(); requestAnimationFrame(function f (t) { main.textContent = Math.min(100, (t - t0) / 20 | 0) + '%'; t - t0 < 2000 && requestAnimationFrame(f) })`, "<main>100%</main>"},
		"dates are dates":    {`class Day extends Date {}; put([new Day instanceof Date, new Date(0).getTime(), typeof Date(), new Date().constructor === Date])`, "[true,0,string,true]"},
		"hidden is not seen": {`const p = main.appendChild(document.createElement('p')); p.hidden = true; new IntersectionObserver(([e]) => e.isIntersecting && put('seen')).observe(p); put('up')`, "</p>[up]</main>"},
	} {
		t.Run(name, func(t *testing.T) {
			s.t = t
			s.show(c.script).settled().has(c.want)
		})
	}
}

func TestPrerenderReady(t *testing.T) {
	s := newSite(t)
	s.show(`var prerenderReady = false; setTimeout(() => { put('ready'); prerenderReady = true }, 2000)`).ended(EndedReady, "").has("[ready]")
	s.show(`window.prerenderReady = false; fetch('/never'); ask('data').then(put).then(() => { prerenderReady = true })`).ended(EndedReady, "").has("[data]")
	s.show(`window.prerenderReady = true; put('up'); fetch('/never')`).ended(EndedReady, "").has("[up]")
	s.configure("render: {timeout: 2s}")
	s.show(`window.prerenderReady = false; put('up')`).ended(EndedTimeout, DegradedTimeout).has("[up]")
}

func TestIgnoredRequestsAreLoadedButNotAwaited(t *testing.T) {
	s := newSite(t, `render: {ignored_requests: ["*/never*"]}`)
	s.render(s.add(shell(`<script async src="/never?script"></script>`, `fetch('/never'); setTimeout(() => ask('on').then(put), 300)`))).settled().has("[on]")
	if n := len(s.requests("/never")); n != 2 {
		t.Errorf("%d ignored requests reached the site, want 2", n)
	}
}

func TestLifecycleEvents(t *testing.T) {
	s := parallelSite(t)
	s.script("/late.js", `document.body.append('[script]')`)
	for event, c := range map[string]struct{ markup, script, want string }{
		"DOMContentLoaded":  {`<script async src="/never"></script>`, `put('parsed')`, "[parsed]"},
		"load":              {`<script async src="/late.js"></script>`, `fetch('/never')`, "[script]"},
		"networkIdle":       {"", `ask('a', '700ms').then(put)`, "[a]"},
		"networkAlmostIdle": {"", `fetch('/never?1'); fetch('/never?2'); ask('b', '700ms').then(put)`, "[b]"},
	} {
		s.configure("render: {events: {wait_for: " + event + "}}")
		s.render(s.add(shell(c.markup, c.script))).ended(event, "").has(c.want)
	}
	s.configure("render: {events: {wait_for: load, additional_wait: 1s}}")
	s.show(`ask('extra', '100ms').then(put)`).ended("load", "").has("[extra]")
}
