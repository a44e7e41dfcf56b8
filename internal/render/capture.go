package render

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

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

// sheetsTimeout bounds the reading of style sheets, for which Chrome first asks
// the site again for any that it could not cache.
const sheetsTimeout = 2 * time.Second

var errStuck = fmt.Errorf("the page does not answer, as in an endless loop: %w", context.DeadlineExceeded)

// snapshotOptions and contents are the two sides of snapshot, in script/snapshot.js.
type snapshotOptions struct {
	StripScripts bool  `json:"stripScripts"`
	Markdown     bool  `json:"markdown"`
	Visible      bool  `json:"visible"`
	Limit        int64 `json:"limit"`

	Sheets map[string]string `json:"sheets"` // by address, the text of those that it said it needs
}

type contents struct {
	TooLarge bool     `json:"tooLarge"`
	Needs    []string `json:"needs"`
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
	got, err := v.serialize(ctx, snapshotOptions{StripScripts: t.site.Rules.StripScripts, Markdown: t.job.Markdown, Visible: t.job.Visible, Limit: limit})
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
	got, err := v.serializeIn(ctx, 0, o)
	if !errors.Is(err, errHindered) {
		return got, err
	}
	v.note(err)
	world, err := cdp.Call(ctx, s, cdppage.CreateIsolatedWorld, cdppage.CreateIsolatedWorldParams{FrameID: v.tab.Frame})
	if err != nil {
		return got, err
	}
	cdp.Send(s, runtime.Evaluate, runtime.EvaluateParams{Expression: script.Isolated, ContextID: world.ExecutionContextID})
	return v.serializeIn(ctx, world.ExecutionContextID, o)
}

func (v *visit) serializeIn(ctx context.Context, world runtime.ExecutionContextID, o snapshotOptions) (contents, error) {
	got, err := invokeIn[contents](ctx, v.tab.Session, world, "snapshot", o)
	if err != nil || len(got.Needs) == 0 {
		return got, err
	}
	o.Sheets = v.sheetTexts(ctx, got.Needs, o.Limit)
	return invokeIn[contents](ctx, v.tab.Session, world, "snapshot", o)
}

// sheetTexts reads style sheets that the page has loaded, up to limit bytes in all.
// For any that is left out, the script makes do with what the page can read of it.
func (v *visit) sheetTexts(ctx context.Context, addresses []string, limit int64) map[string]string {
	ctx, cancel := context.WithTimeout(ctx, sheetsTimeout)
	defer cancel()
	texts := map[string]string{}
	for _, address := range addresses {
		sheet, err := cdp.Call(ctx, v.tab.Session, cdppage.GetResourceContent, cdppage.GetResourceContentParams{FrameID: v.tab.Frame, URL: address})
		if size := int64(len(sheet.Content)); err == nil && size > 0 && size <= limit {
			texts[address], limit = string(sheet.Content), limit-size
		}
	}
	return texts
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
