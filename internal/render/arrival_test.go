package render

import (
	"net/http"
	"testing"
)

// shows renders each script in a shell, and checks that the snapshot holds what it should.
type shows map[string]struct{ markup, script, want string }

func (cases shows) check(t *testing.T, s *site) {
	for name, c := range cases {
		t.Run(name, func(t *testing.T) {
			s.t = t
			s.render(s.add(shell(c.markup, c.script))).settled().has(c.want)
		})
	}
	s.t = t
}

const (
	slides    = `<ul><li class="on">a</li><li>b</li><li>c</li><li>d</li><li>e</li><li>f</li><li>g</li></ul>`
	nextSlide = `const next = () => { const on = document.querySelector('.on'); on.removeAttribute('class'); (on.nextSibling ?? on.parentNode.firstChild).className = 'on' };`
	drawSlide = `let n = 0; const draw = () => { main.innerHTML = '<h1>slide ' + ++n + '</h1>' }; draw();`
)

func TestWhatGoesRoundIsShownAsOnArrival(t *testing.T) {
	shows{
		"interval":          {"", drawSlide + `setInterval(draw, 4000)`, "<h1>slide 1</h1>"},
		"every second":      {"", drawSlide + `setInterval(draw, 1000)`, "<h1>slide 1</h1>"},
		"slow transitions":  {slides, nextSlide + `const list = main.nextSibling; setInterval(() => { next(); list.title = 'moving'; setTimeout(() => list.removeAttribute('title'), 1000) }, 4000)`, slides},
		"timer after timer": {"", drawSlide + `(async () => { for (;;) { await sleep(1500); draw() } })()`, "<h1>slide 1</h1>"},
		"frame loop":        {"", drawSlide + `let last = performance.now(); requestAnimationFrame(function f (t) { if (t - last > 2000) { last = t; draw() } requestAnimationFrame(f) })`, "<h1>slide 1</h1>"},
		"classes":           {slides, nextSlide + `setInterval(next, 2500)`, slides},
		"text":              {"", `put('0'); let n = 0; setInterval(() => { main.firstChild.data = ++n }, 2000)`, "<main>[0]</main>"},
		"in a shadow root":  {"", `main.attachShadow({mode: 'open'}).innerHTML = 'slide 1'; let n = 1; setInterval(() => { main.shadowRoot.innerHTML = 'slide ' + ++n }, 2000)`, "<main>slide 1</main>"},
		"beside a clock":    {slides, nextSlide + `setInterval(next, 3000); setInterval(() => { document.title = Date.now() }, 100)`, slides},
		"while scrolling":   {slides + belowTheFold, nextSlide + `setInterval(next, 2000); onscroll = () => {}`, slides},
		"after a splash":    {"", `main.append('Loading'); setTimeout(() => { ` + drawSlide + ` setInterval(draw, 2000) }, 2000)`, "<h1>slide 1</h1>"},
		"and late content":  {slides, nextSlide + `setInterval(next, 2000); setTimeout(put, 4100, 'late')`, "<main>[late]</main>" + slides},
	}.check(t, newSite(t))
}

func TestWhatComesLateIsNotTakenBack(t *testing.T) {
	shows{
		"steps of a splash": {"", `(async () => { for (const text of ['one', 'two', 'end']) { await sleep(1500); main.textContent = text } })()`, "<main>end</main>"},
		"a countdown":       {"", `let n = 5; main.append(n); const id = setInterval(() => { main.textContent = --n || (clearInterval(id), 'go') }, 1000)`, "<main>go</main>"},
		"slow steps":        {"", `(async () => { put('zero'); for (const text of ['one', 'two', 'end']) { await sleep(2000); main.textContent = text } })()`, "<main>end</main>"},
		"additions":         {"", `(async () => { for (const text of 'abc') { await sleep(2000); put(text) } })()`, "[a][b][c]"},
		"reveal, then tidy": {"", `put('up'); setTimeout(() => { main.className = 'shown fading' }, 1500); setTimeout(() => { main.className = 'shown' }, 4500)`, `<main class="shown">`},
		"refreshed data":    {"", `main.append('none yet'); setInterval(() => ask('data').then(text => { main.textContent = text }), 2000)`, "<main>data</main>"},
		"a long splash":     {"", `main.append('Just a second...'); setTimeout(() => { main.textContent = 'content' }, 7000)`, "<main>content</main>"},
		"splash to a route": {"", `main.append('Loading'); setTimeout(() => { history.pushState(null, '', '/home'); main.textContent = 'home' }, 2000)`, "<main>home</main>"},
		"route in a shell":  {"<nav>Shop</nav>", `main.append('Loading'); setTimeout(() => { history.replaceState(null, '', '/en'); document.title = main.textContent = 'content' }, 2000)`, "<main>content</main>"},
		"route below":       {"", `main.append('Brand'); setTimeout(() => { history.pushState(null, '', location.pathname + '/start'); main.textContent = 'start' }, 2000)`, "<main>start</main>"},
	}.check(t, newSite(t))
}

func TestAPageThatMovesOnLaterIsCapturedAsItWas(t *testing.T) {
	s := newSite(t)
	const missing = `<meta name="prerender-status-code" content="404">`
	for _, move := range []string{
		`document.querySelector('meta').remove(); main.textContent = 'home'; history.pushState(null, '', '/')`,
		`history.replaceState(null, '', '/'); ask('home').then(text => { main.textContent = text; document.querySelector('meta').remove() })`,
		`location.href = '/'`,
		`location.reload()`,
	} {
		for _, delay := range []string{"500", "3000"} {
			s.render(s.add(shell(missing, `put('missing'); setTimeout(() => {`+move+`}, `+delay+`)`))).settled().answers(http.StatusNotFound).has("<main>[missing]</main>")
		}
	}
	s.show(`put('thanks'); setTimeout(() => { history.pushState(null, '', '/'); main.textContent = 'home' }, 3000)`).settled().has("[thanks]")
	s.show(`put('thanks'); let n = 3; setInterval(() => { document.title = --n; n || location.assign('/') }, 1000)`).settled().answers(http.StatusOK).has("[thanks]")

	s.show(`put('scores'); setTimeout(() => { location.href = location.href }, 500)`).settled().has("[scores]")

	s.show(`main.append('Loading'); setTimeout(() => location.replace('/new'), 2000)`).answers(http.StatusFound, "Location", "https://shop.example/new")
	s.show(`put('shell'); ask('x', '1500ms').then(() => location.replace('/login'))`).answers(http.StatusFound, "Location", "https://shop.example/login")
	s.show(`if (document.cookie) put('passed'); else { put('checking'); setTimeout(() => { document.cookie = 'ok=1'; location.reload() }, 2000) }`).has("[passed]")
}

func TestAnimationsKeepTimeWithTheClock(t *testing.T) {
	shows{
		"end by the clock":  {"", `const t0 = performance.now(); main.animate({opacity: [0, 1]}, 3000).onfinish = () => put(performance.now() - t0 >= 2990)`, "[true]"},
		"before a timer":    {"", `main.animate({opacity: [0, 1]}, 1000).finished.then(() => put('faded')); setTimeout(put, 3000, 'timer')`, "[faded][timer]"},
		"after a timer":     {"", `main.animate({opacity: [0, 1]}, 4000).finished.then(() => put('faded')); setTimeout(put, 1000, 'timer')`, "[timer][faded]"},
		"start time":        {"", `setTimeout(() => { const a = main.animate({opacity: [0, 1]}, 500); const t0 = a.startTime = performance.now(); a.onfinish = () => put(performance.now() - t0 < 3000) }, 4000)`, "[true]"},
		"one after another": {"", `(async () => { for (let i = 0; i < 9; i++) await main.animate({opacity: [0, 1]}, 300).finished; put('ninth') })()`, "[ninth]"},
		"clamped frames":    {"", `let t = 0, last = performance.now(); (function f () { const now = performance.now(); t = Math.min(4000, t + Math.min(34, now - last)); last = now; main.textContent = Math.round(t / 40) + '%'; t < 4000 && requestAnimationFrame(f) })()`, "<main>100%</main>"},
		"in a shadow root":  {"<p id=p></p>", `p.attachShadow({mode: 'closed'}).append(Object.assign(document.createElement('b'), {innerHTML: '<style>@keyframes k {to {opacity: 0}} b {animation: k 3s}</style>', onanimationend: () => put('ended')}))`, "[ended]"},
	}.check(t, newSite(t))
}
