package fill

import (
	"errors"
	"testing"
	"time"

	"github.com/pagekiln/pagekiln/internal/crawler"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/render"
)

// withRenders returns a maker of requests from one crawler that may have so many renders a minute.
func (g *rig) withRenders(count int) func(path string) *Request {
	c := &crawler.Crawler{Name: "Greedy", Budget: crawler.Budget{Renders: crawler.Rate{Count: count, Per: time.Minute}}}
	allowance := crawler.NewLedger().Allowance(c, crawler.Unknown)
	return func(path string) *Request {
		r := g.request(path)
		r.Crawler, r.Allowance = c.Name, allowance
		return r
	}
}

func TestPastItsRendersACrawlerGetsOnlyWhatIsStored(t *testing.T) {
	inBubble(t, setup{kind: page.KindRender}, func(g *rig) {
		ask := g.withRenders(1)
		first, again := ask("/"), ask("/")
		g.want(g.answer(first), "200 v1 rendered new")
		g.want(g.answer(again), "200 v1 cache hit memory")
		if !first.CostRender || again.CostRender || g.site.rendered()[0].Crawler != "Greedy" {
			g.t.Errorf("the costs are %v and %v, for the jobs %+v", first.CostRender, again.CostRender, g.site.rendered())
		}
		advance(ttl)
		g.want(g.answer(ask("/")), "200 v1 cache stale memory render-budget")
		refused := g.answer(ask("/other"))
		if over, _ := errors.AsType[OverBudgetError](refused.err); over.Wait.Round(time.Second) != time.Minute-ttl {
			g.t.Errorf("got %v, with a wait of %s", refused, over.Wait)
		}
		g.wantCalls(1)
		advance(time.Minute)
		g.want(g.answer(ask("/other")), "200 v1 rendered new")
	})
}

func TestARefreshInTheBackgroundIsARenderToo(t *testing.T) {
	inBubble(t, setup{kind: page.KindRender, strategy: "serve_stale"}, func(g *rig) {
		g.prime()
		advance(ttl)
		g.wantCalls(1)
		g.want(g.answer(g.withRenders(0)("/")), "200 v1 cache stale memory render-budget")
		unconfirmed := g.request("/")
		unconfirmed.Unconfirmed = true
		g.want(g.answer(unconfirmed), "200 v1 cache stale memory refreshing")
		g.wantCalls(0)

		ask := g.withRenders(1)
		r := ask("/")
		g.want(g.answer(r), "200 v1 cache stale memory refreshing")
		g.wantCalls(1)
		g.want(g.answer(ask("/other")), "error render-budget")
		if !r.CostRender {
			g.t.Error("the refresh is not counted as the request's")
		}
	})
}

func TestWhatTakesNoTabIsFree(t *testing.T) {
	inBubble(t, setup{kind: page.KindRender}, func(g *rig) {
		release := g.site.hold()
		leader, waiter := g.begin(g.request("/shared")), g.begin(g.withRenders(0)("/shared"))
		release()
		g.want(<-leader, "200 v1 rendered new")
		g.want(<-waiter, "200 v1 cache hit memory")

		ask := g.withRenders(1)
		g.site.renderAs(response{err: render.ErrBusy})
		g.want(g.answer(ask("/busy")), "200 v1 bypass bypass queue-full")
		file := drawn("png")
		file.WithoutTab = true
		g.site.show(file)
		g.want(g.answer(ask("/a.png")), "200 png rendered new")
		g.site.renderAs(says(200, "page"))
		g.want(g.answer(ask("/page")), "200 page rendered new")
		g.want(g.answer(ask("/next")), "error render-budget")
	})
}

func TestAnotherCrawlerDoesNotInheritAFullQueue(t *testing.T) {
	inBubble(t, setup{kind: page.KindRender}, func(g *rig) {
		g.site.renderAs(response{err: render.ErrBusy})
		release := g.site.hold()
		leader, waiter := g.begin(g.withRenders(9)("/")), g.begin(g.request("/"))
		g.site.renderAs(says(403, "rendered")) // a page that is stored could reach the leader too
		release()
		g.want(<-leader, "200 v1 bypass bypass queue-full")
		g.want(<-waiter, "403 rendered rendered bypass status")
	})
}
