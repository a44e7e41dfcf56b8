package render

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"time"

	proto "github.com/chromedp/cdproto/cdp"
	"github.com/chromedp/cdproto/dom"
	cdppage "github.com/chromedp/cdproto/page"
	"github.com/chromedp/cdproto/runtime"

	"github.com/pagekiln/pagekiln/cdp"
	"github.com/pagekiln/pagekiln/internal/render/script"
)

// How long a page may take to hand over its snapshot. One that has already run
// out of time is probably in an endless loop.
const (
	captureTimeout     = 20 * time.Second
	lateCaptureTimeout = 3 * time.Second
)

var errStuck = fmt.Errorf("the page does not answer, as in an endless loop: %w", context.DeadlineExceeded)

// snapshotOptions and contents are the two sides of snapshot, in script/snapshot.js.
type snapshotOptions struct {
	StripScripts bool  `json:"stripScripts"`
	Markdown     bool  `json:"markdown"`
	Visible      bool  `json:"visible"`
	Limit        int64 `json:"limit"`
}

type contents struct {
	TooLarge bool     `json:"tooLarge"`
	HTML     string   `json:"html"`
	Metas    []meta   `json:"metas"`
	Base     string   `json:"base"`
	Blank    bool     `json:"blank"`
	Visible  string   `json:"visible"`
	Outline  *outline `json:"outline"`
}

func (v *visit) capture(ctx context.Context, late bool) (*Capture, error) {
	patience := captureTimeout
	if late {
		patience = lateCaptureTimeout
	}
	ctx, cancel := context.WithTimeoutCause(ctx, patience, errStuck)
	defer cancel()
	t := v.task
	if err := v.openShadows(ctx); err != nil {
		return nil, err
	}
	limit := t.site.Config.Limits.RenderedPage
	got, err := v.serialize(ctx, snapshotOptions{t.site.Rules.StripScripts, t.job.Markdown, t.job.Visible, limit})
	if err != nil {
		return nil, err
	}
	if got.TooLarge || int64(len(got.HTML)) > limit {
		return nil, fmt.Errorf("%w: its snapshot is over %d bytes (limits.rendered_page)", ErrTooLarge, limit)
	}

	c := &Capture{Snapshot: t.rendered(v.traffic.Document())}
	c.Body, c.Visible = []byte(got.HTML), got.Visible
	for _, refusal := range applyMetas(c.Snapshot, got.Metas, got.Base) {
		c.Report.Console = addNote(c.Report.Console, refusal)
	}
	if got.Blank && c.Status == http.StatusOK {
		c.Report.Degraded = DegradedBlank
	}
	if got.Outline != nil {
		if c.Markdown, err = got.Outline.markdown(t.job.URL, limit); err != nil {
			return nil, err
		}
	}
	if t.picture {
		shot, err := cdp.Call(ctx, v.tab.Session, cdppage.CaptureScreenshot, cdppage.CaptureScreenshotParams{CaptureBeyondViewport: new(true)})
		if err != nil {
			return nil, err
		}
		c.PNG = shot.Data
	}
	return c, nil
}

func (v *visit) serialize(ctx context.Context, o snapshotOptions) (contents, error) {
	s := v.tab.Session
	got, err := invoke[contents](ctx, s, "snapshot", o)
	if !errors.Is(err, errHindered) {
		return got, err
	}
	v.note(err)
	world, err := cdp.Call(ctx, s, cdppage.CreateIsolatedWorld, cdppage.CreateIsolatedWorldParams{FrameID: v.tab.Frame})
	if err != nil {
		return got, err
	}
	cdp.Send(s, runtime.Evaluate, runtime.EvaluateParams{Expression: script.Isolated, ContextID: world.ExecutionContextID})
	return invokeIn[contents](ctx, s, world.ExecutionContextID, "snapshot", o)
}

// flush lets a page that has called itself ready finish parsing and drawing.
func (v *visit) flush(ctx context.Context) error {
	if err := v.until(ctx, func() bool { return v.parsed || v.destination != "" }); err != nil {
		return err
	}
	if _, err := invoke[struct{}](ctx, v.tab.Session, "flush", struct{}{}); !errors.Is(err, errHindered) {
		return err
	}
	return nil
}

var closedInMarkup = regexp.MustCompile(`shadowrootmode\s*=\s*["']?closed`)

// domNode is the part of DOM.Node that leads to shadow roots.
type domNode struct {
	ID       proto.BackendNodeID `json:"backendNodeId"`
	Shadow   string              `json:"shadowRootType"`
	Children []domNode           `json:"children"`
	Roots    []domNode           `json:"shadowRoots"`
}

func (n domNode) closedRoots() (ids []proto.BackendNodeID) {
	if n.Shadow == "closed" {
		ids = append(ids, n.ID)
	}
	for _, child := range slices.Concat(n.Children, n.Roots) {
		ids = append(ids, child.closedRoots()...)
	}
	return ids
}

// openShadows hands our script the closed shadow roots that were declared in
// markup, which no script can otherwise reach.
func (v *visit) openShadows(ctx context.Context) error {
	if !closedInMarkup.Match(v.task.document.Body) {
		return nil
	}
	type tree struct {
		Root domNode `json:"root"`
	}
	s := v.tab.Session
	defer cdp.Send(s, dom.Disable, proto.Empty{})
	getDocument := proto.Command[dom.GetDocumentParams, tree]{Method: dom.CommandGetDocument}
	all, err := cdp.Call(ctx, s, getDocument, dom.GetDocumentParams{Depth: new(int64(-1)), Pierce: new(true)})
	if err != nil {
		return err
	}
	for _, id := range all.Root.closedRoots() {
		root, err := cdp.Call(ctx, s, dom.ResolveNode, dom.ResolveNodeParams{BackendNodeID: id})
		if err != nil {
			return err
		}
		cdp.Send(s, runtime.CallFunctionOn, runtime.CallFunctionOnParams{
			ObjectID: root.Object.ObjectID, FunctionDeclaration: "function () { " + script.API + ".adoptShadow(this) }",
		})
	}
	return nil
}
