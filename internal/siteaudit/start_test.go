package siteaudit

import (
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/url"
	"testing"

	"github.com/pagekiln/pagekiln/internal/page"
)

func TestAnAuditThatCannotRunSaysWhatToDo(t *testing.T) {
	t.Parallel()
	answering := func(path string, status int) string {
		s := newSite(t, nil)
		s.HandleFunc(path, func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(status) })
		return s.URL
	}
	serving := func(path, body string) string { return newSite(t, map[string]string{path: body}).URL }
	untrusted := httptest.NewUnstartedServer(http.NotFoundHandler())
	untrusted.Config.ErrorLog = log.New(io.Discard, "", 0)
	untrusted.StartTLS()
	t.Cleanup(untrusted.Close)
	hangsUp := newSite(t, nil)
	hangsUp.HandleFunc("/robots.txt", func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) })
	healthy := newSite(t, map[string]string{"/": article("Home")})
	withoutChrome := writeFile(t, "a.yaml", fmt.Sprintf("chrome: {path: /no/chrome}\nhosts: [{id: 1, domain: %q}]", healthy.Listener.Addr()))

	for want, o := range map[string]Options{
		"not the address of a site":           {URL: "ftp://localhost/"},
		"that the site is running":            {URL: hangsUp.URL},
		"origin_ca_file":                      {URL: untrusted.Listener.Addr().String()},
		"answers 503, which tells crawlers":   {URL: answering("/robots.txt", 503)},
		"answers 401. If it needs a password": {URL: answering("/{$}", 401)},
		"to another site: https://a.example/": {URL: serving("/", "-> https://a.example/")},
		"neither a page nor a sitemap":        {URL: serving("/s.xml", "<urlset><url>") + "/s.xml"},
		"none of its entries is an absolute":  {URL: serving("/a.pdf", "%PDF-1.7") + "/a.pdf"},
		"--ignore-robots takes them in":       {URL: serving("/robots.txt", "User-agent: pagekiln\nDisallow: /")},
		"/: answers 500":                      {URL: answering("/{$}", 500)},
		"apt-get install":                     {URL: healthy.URL, ConfigFile: withoutChrome},
		"or leave out --config":               {URL: hangsUp.URL, ConfigFile: withoutChrome},
		"not the JSON of an audit":            {URL: healthy.URL, Compare: withoutChrome},
	} {
		t.Run(want, func(t *testing.T) {
			t.Parallel()
			_, err := audited(t.Context(), o)
			contains(t, fmt.Sprint(err), want)
		})
	}
}

func TestHeadersGoOnlyToTheSiteAndNotUnencrypted(t *testing.T) {
	t.Parallel()
	base, _ := url.Parse("https://example.com/")
	c := client{base: base, header: page.Header{{Name: "Authorization", Value: "secret"}}}
	equal(t, "over https", len(c.headerFor("HTTPS://example.com/a")), 1)
	equal(t, "over http", len(c.headerFor("http://example.com/a")), 0)
	for address, want := range map[string]bool{"http://WWW.example.com:8080": true, "https://cdn.example.com": false, "https://example.com.other.example": false} {
		u, _ := url.Parse(address)
		equal(t, address+" is the site", sameSite(u, base), want)
	}
}
