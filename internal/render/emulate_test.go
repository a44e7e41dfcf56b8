package render

import (
	"net/http"
	"testing"

	"github.com/pagekiln/pagekiln/internal/page"
)

// inPageAndWorker returns a page that shows an expression's value in itself, and then in a worker.
func inPageAndWorker(s *site, expression string) string {
	s.script("/worker.js", "postMessage("+expression+")")
	return s.add(shell(`<meta name="viewport" content="width=device-width">`,
		`put('page ' + `+expression+`); ask('data'); new Worker('/worker.js').onmessage = e => put('worker ' + e.data)`))
}

// wantSent checks a field of the latest request under each path.
func wantSent(t *testing.T, s *site, name, want string, paths ...string) {
	t.Helper()
	for _, path := range paths {
		all := s.requests(path)
		if got := all[len(all)-1].Header.Get(name); got != want {
			t.Errorf("%s had %s: %q, want %q", path, name, got, want)
		}
	}
}

func TestTheBrowserAgreesWithItsDimension(t *testing.T) {
	s := newSite(t, `dimensions:
  desktop: {id: 1}
  mobile: {id: 2, width: 412, height: 915}
  windows: {id: 3, width: 1280, height: 720, render_ua: "Mozilla/5.0 (Windows NT 10.0; Win64; x64) Chrome/131.0.6778.85"}`)
	agent := inPageAndWorker(s, `[navigator.platform, navigator.userAgentData.platform, navigator.userAgentData.mobile, navigator.userAgentData.brands.at(-1).version]`)
	window := s.add(shell(`<meta name="viewport" content="width=device-width">`,
		`put([outerWidth, outerHeight, screen.width, screen.availHeight, screen.orientation.type, matchMedia('(hover: hover)').matches])`))
	for dim, want := range map[int]struct{ agent, window, mobile, platform, version string }{
		1: {"Linux x86_64,Linux,false,140", "1920,1080,1920,1080,landscape-primary,true", "?0", "Linux", "140"},
		2: {"Linux armv81,Android,true,140", "412,915,412,915,portrait-primary,false", "?1", "Android", "140"},
		3: {"Win32,Windows,false,131", "1280,720,1280,720,landscape-primary,true", "?0", "Windows", "131"},
	} {
		s.run(page.Job{Host: 1, Dim: dim, URL: s.public + window}).has("[" + want.window + "]")
		s.run(page.Job{Host: 1, Dim: dim, URL: s.public + agent}).has("[page "+want.agent+"]", "[worker "+want.agent+"]")
		wantSent(t, s, "Sec-CH-UA-Mobile", want.mobile, agent, "/say/")
		wantSent(t, s, "Sec-CH-UA-Platform", `"`+want.platform+`"`, agent, "/say/")
		wantSent(t, s, "Sec-CH-UA", `"Not.A/Brand";v="99", "Chromium";v="`+want.version+`"`, agent, "/say/")
	}
}

func TestLocaleAndTimeZoneLastForOneRender(t *testing.T) {
	s := newSite(t)
	const expression = `[navigator.languages.join('+'), navigator.language, (1234.5).toLocaleString(), Intl.DateTimeFormat().resolvedOptions().timeZone, new Date(0).getHours()].join(' ')`
	path := inPageAndWorker(s, expression)
	s.configureHost(`url_rules: [{match: '*', match_query: {in: de}, render: {locale: de_de, timezone: Asia/Tokyo}}]`)
	shows := func(job page.Job, want string) {
		t.Helper()
		s.run(job).has("[page "+want+"]", "[worker "+want+"]")
	}
	plain := s.render(path)

	german := s.job(path + "?in=de")
	for _, public := range []string{"https://shop.example", "https://shop.example", "http://shop.example"} { // the last is a new process
		german.URL = public + path + "?in=de"
		shows(german, "de-DE+de de-DE 1.234,5 Asia/Tokyo 9")
	}
	wantSent(t, s, "Accept-Language", "de-DE,de;q=0.9", path, "/say/")

	const forwarded = "en;q=0.5, pt-BR, *;q=0.1"
	german.Header = page.Header{{Name: "accept-language", Value: forwarded}}
	shows(german, "pt-BR+en pt-BR 1.234,5 Asia/Tokyo 9")
	wantSent(t, s, "Accept-Language", forwarded, path)
	wantSent(t, s, "Accept-Language", "pt-BR,en;q=0.9", "/say/")

	german.Header[0].Value = `";;<b>`
	shows(german, "de-DE+de de-DE 1.234,5 Asia/Tokyo 9")

	if again := s.render(path).answers(http.StatusOK); string(again.Body) != string(plain.Body) {
		t.Errorf("before: %s\nafter: %s", plain.describe(), again.describe())
	}
}
