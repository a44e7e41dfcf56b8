package config

import (
	"cmp"
	"slices"
	"strings"

	"github.com/pagekiln/pagekiln/internal/yamlfile"
)

const (
	bypassName = "bypass"
	blockName  = "block"
	// maxDimensions keeps a dimension's index small enough for Classify's memo.
	maxDimensions = 255

	desktopUA = "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36 pagekiln Prerender"
	mobileUA  = "Mozilla/5.0 (Linux; Android 10; K) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Mobile Safari/537.36 pagekiln Prerender"
)

func builtInDimensions() []*Dimension {
	return []*Dimension{
		{
			Name: "desktop", ID: 1, Action: ActionRender, Width: 1920, Height: 1080, RenderUA: desktopUA,
			MatchUA: []string{"$SearchBots", "$AIBots", "$Messengers", "$Socials", "$SEOTools"},
		},
		{
			Name: "mobile", ID: 2, Action: ActionRender, Width: 412, Height: 915, RenderUA: mobileUA, Mobile: true,
			MatchUA: []string{"$MobileSearchBots"},
		},
	}
}

// moveAudienceUp moves dimensions and unmatched_dimension up from under render,
// where some Edge Gateway files have them.
func (cc *compiler) moveAudienceUp(n *yamlfile.Node, path string) *yamlfile.Node {
	for _, key := range []string{"dimensions", "unmatched_dimension"} {
		render := n.Get("render")
		if render == nil {
			break
		}
		n = n.With("render", render.With(key, nil))
		if nested := render.Get(key); nested != nil && n.Get(key) != nil {
			cc.fail(nested, dotted(path, "render."+key), "is also set as %s; keep that one", dotted(path, key))
		} else if nested != nil {
			n = n.With(key, nested)
		}
	}
	return n
}

// dimensions reads a level's dimensions. They replace the inherited ones, unless
// none of them renders: whoever only blocks a scraper still wants pages rendered.
func (cc *compiler) dimensions(n *yamlfile.Node, path string, inherited []*Dimension) (own []*Dimension) {
	if n == nil || !expect(cc.report, n, path, yamlfile.Mapping) {
		return inherited
	}
	if len(n.Pairs) > maxDimensions {
		cc.fail(n, path, "at most %d are allowed", maxDimensions)
		return inherited
	}
	for _, p := range n.Pairs {
		key := dotted(path, p.ShownKey())
		d := cc.dimension(p, key)
		if i := slices.IndexFunc(own, func(o *Dimension) bool { return o.ID == d.ID }); i >= 0 && d.ID != 0 {
			cc.fail(p.Value.Near("id"), key+".id", "%d is already the id of %s", d.ID, own[i].Name)
		}
		own = append(own, d)
	}
	if len(own) == 0 || slices.ContainsFunc(own, func(d *Dimension) bool { return d.Action == ActionRender }) {
		return own
	}
	// Own dimensions come first, so that they win a tie.
	for _, d := range inherited {
		if len(own) < maxDimensions && !slices.ContainsFunc(own, func(o *Dimension) bool { return o.ID == d.ID || o.Name == d.Name }) {
			own = append(own, d)
		}
	}
	return own
}

func (cc *compiler) dimension(p yamlfile.Pair, key string) *Dimension {
	d, n := withDefaults[Dimension](), p.Value
	d.Name, _ = decodeText(cc.report, p.Key, key, "name")
	if n.Shape == yamlfile.Null {
		cc.fail(p.Key, key+".id", "is required")
	}
	if d.Name == bypassName && n.Shape == yamlfile.Mapping {
		d.Action = ActionBypass
		n = n.With("id", cmp.Or(n.Get("id"), &yamlfile.Node{Shape: yamlfile.Scalar, Text: "0"}))
	}
	decode(cc.report, n, key, d)
	switch id := n.Get("id"); {
	case d.Name == bypassName && (d.ID != 0 || d.Action != ActionBypass):
		cc.fail(n, key, "always has id 0 and action bypass")
	case d.Name != bypassName && id != nil && id.Text != "" && strings.Trim(id.Text, "0+- ") == "":
		cc.fail(id, key+".id", "0 belongs to the dimension named bypass")
	}
	if d.Action == blockName {
		d.Action = ActionStatus
	}
	if n.Get("mobile") == nil {
		d.Mobile = strings.Contains(d.RenderUA, "Mobile") || d.Width < 600
	}
	if d.RenderUA == "" && d.Mobile {
		d.RenderUA = mobileUA
	}
	d.RenderUA = cmp.Or(d.RenderUA, desktopUA)
	return d
}

// compileAudience finishes the audience of the host n.
func (cc *compiler) compileAudience(a *Audience, n, root *yamlfile.Node) {
	own := cc.dimensions(n.Get("dimensions"), "hosts.dimensions", a.Dimensions)
	a.Dimensions = []*Dimension{{Name: bypassName, Action: ActionBypass}}
	for _, d := range own {
		if d.Name == bypassName {
			a.Dimensions[0] = d
		} else {
			a.Dimensions = append(a.Dimensions, d)
		}
	}
	if n.Get("dimensions") != nil { // else it keeps the global level's
		a.find = findDimension(own, cc.aliases)
	}
	a.memo = cc.memos.Memo()

	a.unmatched = a.DimensionByName(a.UnmatchedDimension)
	switch {
	case a.unmatched != nil:
	case a.UnmatchedDimension == blockName:
		a.unmatched = &Dimension{Name: blockName, Action: ActionStatus}
	default:
		names := []string{blockName}
		for _, d := range a.Dimensions {
			names = append(names, d.Name)
		}
		at := cmp.Or(n.Get("unmatched_dimension"), root.Near("unmatched_dimension"))
		cc.fail(at, "unmatched_dimension", "must be one of %s%s", strings.Join(names, ", "), shownValue(at, setting{}))
	}
}
