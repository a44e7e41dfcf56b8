package render

import (
	"context"
	"fmt"
	"net/http"
	"time"

	cdppage "github.com/chromedp/cdproto/page"

	"github.com/pagekiln/pagekiln/cdp"
	"github.com/pagekiln/pagekiln/internal/config"
)

// How long a page may take to hand over its snapshot. One that has already run
// out of time is probably in an endless loop.
const (
	captureTimeout     = 20 * time.Second
	lateCaptureTimeout = 3 * time.Second
)

var errStuck = fmt.Errorf("the page does not answer, as in an endless loop: %w", context.DeadlineExceeded)

func (v *visit) capture(ctx context.Context, timedOut bool) (*Capture, error) {
	timeout := captureTimeout
	if timedOut {
		timeout = lateCaptureTimeout
	}
	ctx, cancel := context.WithTimeoutCause(ctx, timeout, errStuck)
	defer cancel()
	t := v.task
	if err := openShadows(ctx, v.tab.Session, t.document.Body); err != nil {
		return nil, err
	}
	limit := t.site.Config.Limits.RenderedPage
	options := snapshotOptions{StripScripts: t.site.Rules.StripScripts, Markdown: t.job.Markdown, Visible: t.job.Visible, Limit: limit}
	options.MainOnly = t.rule.Markdown.Content == config.MainContent
	got, err := serialize(ctx, v.tab.Tab, options, v.state.note)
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
