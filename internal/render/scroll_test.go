package render

import (
	"net/http"
	"strings"
	"testing"
)

const (
	// middle lies well below the first screen and well above the last.
	middle = `<div style="height:2500px"></div><p id="mid" style="opacity:0">mid</p><div style="height:2500px"></div>`
	inView = `const inView = e => e.getBoundingClientRect().top < innerHeight && e.getBoundingClientRect().bottom > 0;`
	feed   = `let n = 0; const more = () => ask('p' + ++n).then(text => { main.insertAdjacentHTML('beforeend', '<p style="height:1200px">' + text + '</p>') });`
	photo  = `<svg xmlns="http://www.w3.org/2000/svg" width="640" height="480"/>`
)

func TestScrollingBringsContentIn(t *testing.T) {
	s := newSite(t)
	s.file("/photo.svg", http.StatusOK, photo, "Content-Type", "image/svg+xml")
	const shown = `<p id="mid" style="opacity: 1;">`
	shows{
		"throttled":            {middle, inView + `let wait; onscroll = () => { wait ||= setTimeout(() => { wait = 0; inView(mid) && put('seen') }, 250) }`, "[seen]"},
		"debounced":            {middle, inView + `let wait; addEventListener('scroll', () => { clearTimeout(wait); wait = setTimeout(() => inView(mid) && put('seen'), 300) })`, "[seen]"},
		"polled":               {middle, inView + `setInterval(() => inView(mid) && put('seen'), 200)`, "[seen]"},
		"by a frame loop":      {middle, inView + `let from; requestAnimationFrame(function f (t) { if (inView(mid)) from ??= t; if (from) mid.style.opacity = Math.min(1, (t - from) / 2000); requestAnimationFrame(f) })`, shown},
		"an observer's delay":  {middle, `new IntersectionObserver(([e]) => e.isIntersecting && put('seen'), {delay: 300}).observe(mid)`, "[seen]"},
		"at the screen's edge": {strings.Replace(middle, "2500", "900", 1), inView + `(onscroll = () => { mid.style.opacity = +inView(mid) })()`, shown},
		"slow to load":         {belowTheFold, `new IntersectionObserver(([e]) => e.isIntersecting && setTimeout(put, 3000, 'late')).observe(foot)`, "[late]"},
		"lazy image":           {belowTheFold + `<img loading="lazy" src="/photo.svg" onload="put(this.naturalWidth)">`, ``, "[640]"},
		"inside a box":         {`<div style="height:400px;overflow:auto">` + middle + `</div>`, `new IntersectionObserver(([e]) => e.isIntersecting && put('seen')).observe(mid)`, "[seen]"},
		"a box's own":          {`<div id="box" style="height:400px;overflow:auto">` + middle + `</div>`, `box.onscroll = () => box.scrollTop > 4000 && put('end')`, "[end]"},
		"sideways":             {`<div style="overflow:auto"><p id="far" style="margin-left:5000px;width:9px">far</p></div>`, `new IntersectionObserver(([e]) => e.isIntersecting && put('seen')).observe(far)`, "[seen]"},
		"a feed that ends":     {`<p id="end">end</p>`, feed + `new IntersectionObserver(([e]) => e.isIntersecting && n < 7 && more()).observe(end)`, "p7</p></main>"},

		"hidden again on the way up":    {middle, `onscroll = () => { mid.style.opacity = +(scrollY > 1800) }`, shown},
		"hidden again once passed":      {middle, inView + `onscroll = () => { mid.style.opacity = +inView(mid) }`, shown},
		"mounted only while it is seen": {middle, `new IntersectionObserver(([e]) => { main.textContent = e.isIntersecting ? 'mounted' : '' }).observe(mid)`, "<main>mounted</main>"},
	}.check(t, s)

	r := s.render(s.add(shell(`<p id="end">end</p>`, feed+`new IntersectionObserver(([e]) => e.isIntersecting && more()).observe(end)`))).settled()
	if pages := strings.Count(string(r.Body), "1200px"); pages < 10 || pages > 13 {
		t.Errorf("an endless feed gave %d pages, want ten more than it began with", pages)
	}
}

func TestScrollingLeavesThePageAsOnArrival(t *testing.T) {
	shows{
		"title and canonical": {`<link rel="canonical" href="/first">` + middle,
			`new IntersectionObserver(([e]) => { if (e.isIntersecting) { document.title = 'Next'; document.querySelector('link').href = '/next'; history.replaceState(null, '', '/next') } }).observe(mid)`,
			`<title>Shop</title></head><body><main></main><link rel="canonical" href="/first">`},
		"a fixed bar":       {middle + `<nav id="bar" style="position:fixed;bottom:0" class="top">bar</nav>`, `onscroll = () => { bar.className = scrollY ? 'away' : 'top' }`, `class="top"`},
		"no move elsewhere": {middle, `put('up'); onscroll = () => { location.href = '/next' }`, "[up]"},
		"no late pop-up":    {middle, `put('up'); onscroll = () => {}; setTimeout(put, 60000, 'subscribe')`, "<main>[up]</main>"},
		"clipped is unseen": {`<div style="overflow:hidden;width:99px"><p id="a" style="width:99px">a</p><p id="b" style="margin-left:200px;width:99px">b</p></div>`,
			`const o = new IntersectionObserver(all => all.forEach(e => e.isIntersecting && put(e.target.id))); o.observe(a); o.observe(b)`, "<main>[a]</main>"},
	}.check(t, newSite(t))
}
