package fill

import (
	"testing"

	"github.com/pagekiln/pagekiln/internal/page"
)

// A broken render needs the stand-in twice: to be found broken, and to be replaced.
func TestAStandInIsReadOnceAfterABrokenRender(t *testing.T) {
	t.Parallel()
	type reads struct{ disk, peer, s3 int }
	for _, c := range []struct {
		name     string
		where    func(*rig)
		markdown bool
		encoding page.Encoding
		tier     page.Tier
		want     reads
	}{
		{name: "disk", where: restarted, tier: page.Disk, want: reads{disk: 1}},
		{name: "a peer", where: movedToPeer, tier: page.Peer, want: reads{peer: 1}},
		{name: "a peer, for gzip", where: movedToPeer, encoding: page.Gzip, tier: page.Peer, want: reads{peer: 1}},
		{name: "S3", where: movedToS3, tier: page.S3, want: reads{s3: 1}},
		{name: "S3, for Markdown", where: movedToS3, markdown: true, tier: page.S3, want: reads{s3: 1}},
		{name: "nowhere", where: purged, markdown: true, tier: page.NoTier, want: reads{s3: 1}},
		// In these, the body that is served is not the plain HTML that is compared.
		{name: "disk, for gzip", where: restarted, encoding: page.Gzip, tier: page.Disk, want: reads{disk: 2}},
		{name: "a peer, for Markdown", where: movedToPeer, markdown: true, tier: page.Peer, want: reads{peer: 2}},
	} {
		forKinds(t, c.name, renders, setup{}, func(g *rig) {
			g.site.show(drawn(mug))
			good := map[bool]string{true: g.getMarkdown("/").body, false: mug}[c.markdown]
			expired(g)
			c.where(g)
			g.site.show(drawn(shell, noBundle))
			r := g.request("/")
			r.Want.Markdown, r.Encoding = c.markdown, c.encoding
			got := g.answer(r)

			if counted := (reads{g.cluster.loads, g.cluster.pulls, g.cluster.s3Reads}); counted != c.want || got.Tier != c.tier {
				g.t.Errorf("served from %s after %+v, want %s after %+v", got.Tier, counted, c.tier, c.want)
			}
			switch {
			case c.tier == page.NoTier:
				g.want(got, "200 Loading FILL new")
			case c.tier == page.Disk && c.encoding != page.Identity:
				if got.encoding != c.encoding || got.Size != int64(len(good)) {
					g.t.Errorf("got %d bytes in %s", got.Size, got.encoding)
				}
			case got.body != good || got.Reason != page.Degraded(DegradedBroken):
				g.t.Errorf("got %s", got)
			}
		})
	}
}

func TestAStandInIsReadOnceAfterAStorableError(t *testing.T) {
	forKinds(t, "503", fetches, setup{cache: "status_codes: [200, 503]"}, func(g *rig) {
		g.prime()
		g.moveToS3()
		failing(g)
		g.want(g.get("/"), "200 v1 CACHE stale s3 origin-error")
		if g.cluster.s3Reads != 1 {
			g.t.Errorf("S3 was read %d times", g.cluster.s3Reads)
		}
	})
}
