package problems

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pagekiln/pagekiln/internal/audit"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/testkit"
)

// inBubble runs a parallel test on a clock of its own.
func inBubble(t *testing.T, test func(t *testing.T)) {
	t.Parallel()
	synctest.Test(t, test)
}

func TestAProblemKeepsItsTimeUntilACleanRenderClosesIt(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		n := startNode(t, oneHost)
		opened := time.Now().UTC()
		n.Add(rendered(desktop, "/a", html("", "")))
		n.restart() // with the render still queued
		time.Sleep(time.Hour / 60)
		n.render("/a", html("", ""))
		n.render("/a", nil)
		n.expect("/a no-title", "/a render-failed")
		n.render("/a", status(503))
		n.expect("/a no-title", "/a origin-error")
		n.render("/a", html("", "", "/b"))
		n.expect("/a no-title")
		same(t, "since", n.problems()[0].Since, opened)

		n.render("/a", html("A", ""))
		n.expect()
		n.render("/a", html("", ""))
		same(t, "since, once it is back", n.problems()[0].Since, time.Now().UTC())
	})
}

func TestEachDimensionClosesOnlyItsOwnProblem(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		n := startNode(t, oneHost)
		n.renderIn(mobile, "/a", html("", ""))
		opened := time.Now().UTC()
		n.renderIn(desktop, "/a", html("A", ""))
		n.expect("/a no-title")
		n.renderIn(desktop, "/a", html("", ""))
		n.expect("/a no-title")
		n.renderIn(mobile, "/a", html("A", ""))
		same(t, "since", n.problems()[0].Since, opened)
		n.renderIn(desktop, "/a", html("A", ""))
		n.expect()

		n.renderIn(mobile, "/wide", redirect("/narrow"))
		n.renderIn(desktop, "/narrow", redirect("/wide"))
		n.renderIn(mobile, "/a", nil)
		n.expect("/a render-failed")
		n.reload(oneHost + "dimensions: {desktop: {id: 1, match_ua: '*'}}")
		n.expect()
	})
}

func TestProblemsAcrossPagesFollowTheOtherPage(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		n := startNode(t, oneHost)
		n.render("/a", html("Kettles", "", "/b?utm_source=x"))
		n.render("/b", status(404))
		n.expect("/a broken-link")
		n.render("/a", nil)
		n.expect("/a broken-link", "/a render-failed")
		n.render("/b", html("Kettles", ""))
		n.expect("/a duplicate-title", "/b duplicate-title", "/a render-failed")
		n.render("/b", html("Pots", noIndex))
		n.expect("/a render-failed")
		testkit.Must(t, n.SetSitemap(t.Context(), 1, slices.Values([]string{base + "/a", base + "/b"})))
		n.expect("/a render-failed", "/b noindex-in-sitemap")
		testkit.Must(t, n.SetSitemap(t.Context(), 1, slices.Values([]string{base + "/a"})))
		n.expect("/a render-failed")
	})
}

func TestThePagesOfALongListAreNoTwins(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		n := startNode(t, oneHost)
		for i := range 2 * twinsShown {
			n.render(fmt.Sprint("/blog/", i+2), html("Blog", ""))
		}
		n.render("/blog", html("Blog", ""))
		n.expect()
	})
}

func TestAChangeHasOnlyThePagesJudgedAgainThatItCanAffect(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		n := startNode(t, oneHost)
		const pages = twinsShown + 2
		for i := range pages {
			n.render(fmt.Sprint("/p", i), html("Kettles", "", "/hub"))
		}
		dueAfter := func(path string, s *page.Snapshot) (due int64) {
			testkit.Must(t, n.Settle(t.Context()))
			time.Sleep(time.Millisecond)
			facts, own := audit.Check(rendered(desktop, path, s))
			testkit.Must(t, n.change(t.Context(), func(f *file) {
				f.recordRender(newEntry(f.config.HostByID(1), desktop, time.Now(), facts), own)
				due = f.SQL("SELECT count(*) FROM due").Number()
			}))
			return due
		}
		same(t, "one more page with the title", dueAfter("/a-longer-path", html("Kettles", "")), 0)
		same(t, "the links' target appears", dueAfter("/hub", html("Hub", "")), 0)
		same(t, "it gets another title", dueAfter("/hub", html("Pots", "")), 1) // itself, as the one page with the old title
		same(t, "it is gone", dueAfter("/hub", status(404)), pages+1)
		same(t, "it is still gone", dueAfter("/hub", status(404)), 0)
	})
}

func TestMutingFollowsReloads(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		const muting = "hosts: [{id: 1, domain: shop.example.com, render_key: k, url_rules: [{match: '/old/*', action: render, mute_problems: [no-title]}]}]\n"
		n := startNode(t, muting)
		n.render("/old/a", html("", ""))
		opened := time.Now().UTC()
		n.render("/old/a", nil)
		n.render("/b", html("", ""))
		n.expect("/b no-title", "/old/a render-failed")

		n.reload(oneHost)
		groups := must(n.Groups(t.Context(), Filter{Kinds: []audit.Kind{audit.NoTitle}})) // at once, with no Settle
		same(t, "the group", []any{groups[0].Pages, groups[0].Since}, []any{2, opened})
		n.reload("hosts: [{id: 2, domain: other.example.com, render_key: k}]")
		n.expect()
		n.reload(oneHost)
		n.expect("/b no-title", "/old/a no-title", "/old/a render-failed")
		n.Close()
		n.reload(muting)
		n.restart()
		n.expect("/b no-title", "/old/a render-failed")
	})
}

func TestListsAreFilteredAndPaged(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		n := startNode(t, oneHost)
		n.render("/x", status(404))
		n.render("/y", status(410))
		for _, path := range []string{"/c", "/a", "/b"} {
			n.render(path, html("", "", "/x", "/y"))
		}
		n.render("/z", nil)
		all := n.problems()
		same(t, "the number and the worst", []any{len(all), all[0].Kind}, []any{10, audit.RenderFailed})
		for _, f := range []Filter{{}, {HostID: 1}, {HostID: 2}, {URL: base + "/b"}, {Kinds: []audit.Kind{audit.BrokenLink}}, {Group: all[5].Group}} {
			want := slices.DeleteFunc(slices.Clone(all), func(p Problem) bool {
				return f.HostID == 2 || f.URL != "" && f.URL != p.URL || f.Kinds != nil && p.Kind != f.Kinds[0] || f.Group != "" && f.Group != p.Group
			})
			list := must(n.List(t.Context(), f, "", 2))
			got := list.Items
			for list.Cursor != "" {
				list = must(n.List(t.Context(), f, list.Cursor, 2))
				got = append(got, list.Items...)
			}
			same(t, fmt.Sprint(f), got, want)
		}
		same(t, "groups of a page", len(must(n.Groups(t.Context(), Filter{URL: base + "/b"}))), 3)
		_, err := n.List(t.Context(), Filter{Group: "x"}, "x", 1)
		same(t, "errors", errors.Is(err, ErrCursor) && errors.Is(err, ErrGroup), true)
	})
}

func TestPagesAreThoseThatAskToBeIndexed(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		n := startNode(t, oneHost)
		for path, s := range map[string]*page.Snapshot{
			"/long/path": html("Long", ""), "/": html("Home", ""), "/self": html("Self", `<link rel="canonical" href="http://shop.example.com/self">`),
			"/copy": html("Copy", `<link rel="canonical" href="/self">`), "/hidden": html("Hidden", noIndex), "/gone": status(404), "/failed": nil,
		} {
			n.renderIn(desktop, path, s)
			n.renderIn(mobile, path, s)
		}
		var got []string
		for _, facts := range must(n.Pages(t.Context(), 1, 10)) {
			got = append(got, facts.URL+" "+facts.Title)
		}
		same(t, "pages", got, []string{base + "/ Home", base + "/self Self", base + "/long/path Long"})
		same(t, "pages within a limit", len(must(n.Pages(t.Context(), 1, 2))), 2)
	})
}
