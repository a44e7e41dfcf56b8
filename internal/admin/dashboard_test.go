package admin_test

import (
	"encoding/json"
	"flag"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/page"
	"github.com/chromedp/cdproto/runtime"

	"github.com/pagekiln/pagekiln/cdp"
	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/gatewaytest"
)

// dashboard is the dashboard, open in a real browser.
type dashboard struct {
	t   *testing.T
	tab *cdp.Tab
}

func openDashboard(t *testing.T, addr string) dashboard {
	path, err := cdp.Find("")
	if err != nil {
		t.Fatal(err)
	}
	browser, err := cdp.Launch{Path: path}.Start(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(browser.Close)
	tab, err := browser.NewTab(t.Context(), "", func(cdp.Event) {})
	if err != nil {
		t.Fatal(err)
	}
	d := dashboard{t, tab}
	if _, err := cdp.Call(t.Context(), tab.Session, page.Navigate, page.NavigateParams{URL: "http://" + addr}); err != nil {
		t.Fatal(err)
	}
	d.shows("Admin key")
	return d
}

// eval returns the value of an expression as JSON, or "" if it threw.
func (d dashboard) eval(format string, args ...any) string {
	result, err := cdp.Call(d.t.Context(), d.tab.Session, runtime.Evaluate, runtime.EvaluateParams{Expression: fmt.Sprintf(format, args...), ReturnByValue: new(true)})
	if err != nil || result.ExceptionDetails != nil {
		return ""
	}
	return string(result.Result.Value)
}

func (d dashboard) shows(parts ...string) {
	d.t.Helper()
	for _, part := range parts {
		testkit.Eventually(d.t, fmt.Sprintf("the page to show %q", part), func() bool {
			var text string
			return json.Unmarshal([]byte(d.eval("document.body.innerText")), &text) == nil && strings.Contains(text, part)
		})
	}
}

// click clicks the last link or button with this text, once there is one.
func (d dashboard) click(text string) {
	d.t.Helper()
	testkit.Eventually(d.t, fmt.Sprintf("something to click called %q", text), func() bool {
		return d.eval(`[...document.querySelectorAll("a, button:enabled")].findLast(e => e.textContent === %q).click(), true`, text) == "true"
	})
}

func (d dashboard) logIn(key string) {
	d.eval(`document.getElementById("key").value = %q`, key)
	d.click("Log in")
}

func (d dashboard) resize(width, height int64, scheme string) {
	d.t.Helper()
	_, err := cdp.Call(d.t.Context(), d.tab.Session, emulation.SetDeviceMetricsOverride, emulation.SetDeviceMetricsOverrideParams{Width: width, Height: height, DeviceScaleFactor: 1})
	if err == nil {
		_, err = cdp.Call(d.t.Context(), d.tab.Session, emulation.SetEmulatedMedia,
			emulation.SetEmulatedMediaParams{Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}}})
	}
	if err != nil {
		d.t.Fatal(err)
	}
}

var screenshots = flag.String("screenshots", "", "save a picture of each view of the dashboard in this folder")

// looksRight checks that the view fits a phone, and follows the colour scheme.
func (d dashboard) looksRight(view string) {
	d.t.Helper()
	for _, screen := range []struct {
		width, height      int64
		scheme, background string
	}{{375, 1400, "light", `"rgb(246, 245, 242)"`}, {1360, 1100, "dark", `"rgb(22, 23, 26)"`}, {1360, 1100, "light", `"rgb(246, 245, 242)"`}} {
		d.resize(screen.width, screen.height, screen.scheme)
		name := fmt.Sprintf("%s-%d-%s", view, screen.width, screen.scheme)
		equal(d.t, name+" fits", d.eval("document.documentElement.scrollWidth <= innerWidth"), "true")
		equal(d.t, name, d.eval("getComputedStyle(document.body).backgroundColor"), screen.background)
		if *screenshots == "" {
			continue
		}
		shot, err := cdp.Call(d.t.Context(), d.tab.Session, page.CaptureScreenshot, page.CaptureScreenshotParams{})
		if err == nil {
			err = os.WriteFile(filepath.Join(*screenshots, name+".png"), shot.Data, 0o644)
		}
		if err != nil {
			d.t.Fatal(err)
		}
	}
}

const markup = `<img/src=x/onerror=top.hacked=1>`

// hostilePage tries to run code in the dashboard, and to call home from it.
const hostilePage = `<!doctype html><meta name="robots" content="noindex"><link rel="stylesheet" href="HOME/css"><img src="HOME/img">
<iframe src="HOME/frame"></iframe><style>@import "HOME/import";</style><svg onload="top.hacked = 1"></svg><h1>Shell</h1>
<script>top.hacked = 1; document.querySelector("h1").append(" and " + "script"); console.error("` + markup + `"); fetch("/absent")</script>`

func TestDashboard(t *testing.T) {
	t.Parallel()
	var watching sync.Map // holds "on" once no render is running
	home := newSite(t)
	home.before = func(r *http.Request) {
		if _, on := watching.Load("on"); on {
			t.Errorf("the dashboard fetched %s", r.URL)
		}
	}
	s := newSite(t)
	s.Config.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/absent" {
			http.NotFound(w, r)
			return
		}
		http.SetCookie(w, &http.Cookie{Name: "session", Value: "for-one-visitor"})
		fmt.Fprint(w, strings.ReplaceAll(hostilePage, "HOME", home.URL))
	})
	g := gatewaytest.Start(t, strings.Replace(s.host(), "}]", ", url_rules: [{match: '/shop*', action: render}]}]", 1)+expiringCertificate(t)).Gateway
	const pageURL = "http://example.com/shop?q=" + markup
	crawl := func() string {
		return g.Get("/render?url="+url.QueryEscape(pageURL), "X-Render-Key: site-key", "User-Agent: Googlebot "+markup).Via()
	}
	equal(t, "first visit", crawl(), "rendered new")
	watching.Store("on", true)

	d := openDashboard(t, g.AdminAddr)
	d.logIn("wrong")
	d.shows("That is not the admin key.")
	d.logIn(gatewaytest.AdminKey)
	d.shows("Hit ratio", "1 visit written", "this one", "cert.pem", "it expires within 1 day(s)")
	equal(t, "scrolled", d.eval("scrollY"), "0")
	equal(t, "second visit", crawl(), "cache hit")
	d.shows("2 visits written")
	d.looksRight("overview")
	d.click("Crawlers")
	d.shows("Googlebot", "rendered, new", "cache, hit", "/shop?q="+markup, "Verification is off")

	d.click("Pages")
	d.shows("1 entries", "noindex", "console errors")
	d.looksRight("pages")
	d.eval(`document.querySelector("[name=search]").value = "nothing like it"`)
	d.click("Search")
	d.shows("No stored page matches.")
	d.click("Pages")

	d.click(pageURL)
	d.shows("/shop*", "<h1>Shell</h1>", "<h1>Shell and script</h1>", "/absent")
	d.click("Render Markdown now")
	d.shows("# Shell and script")
	d.eval(`document.querySelectorAll("button").forEach(b => b.textContent === "Headers" && b.click())`)
	equal(t, "a cookie is shown", d.eval(`document.body.innerText.includes("for-one-visitor")`), "false")
	d.eval(`window.loaded = 0; document.addEventListener("load", () => loaded++, true);
		document.querySelectorAll("button").forEach(b => b.textContent === "Preview" && b.click())`)
	testkit.Eventually(t, "both previews", func() bool { return d.eval("loaded") == "2" })
	equal(t, "previews are apart", d.eval(`[...document.querySelectorAll("iframe")].map(f => f.contentDocument)`), "[null,null]")
	equal(t, "code ran", d.eval(`"hacked" in window || document.querySelector("main img") !== null`), "false")
	d.looksRight("inspect")

	d.click("Purge")
	d.shows("Entries purged: 1.", "Nothing is stored.")
	d.click("Queue")
	d.click("Pause")
	d.shows("The daemons are paused.")
	d.eval("history.back()")
	d.click("Recache")
	d.shows("Entries queued: 2.")
	d.click("Queue")
	d.shows("2 high", pageURL)
	d.looksRight("queue")
	d.click("Resume")
	drain(t, g)
	equal(t, "after Recache", crawl(), "cache hit")

	d.click("Log out")
	d.shows("Admin key")
	equal(t, "key kept", d.eval("sessionStorage.length + localStorage.length + document.cookie.length"), "0")
}
