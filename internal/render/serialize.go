package render

import (
	"context"
	"errors"
	"time"

	cdppage "github.com/chromedp/cdproto/page"
	"github.com/chromedp/cdproto/runtime"

	"github.com/pagekiln/pagekiln/cdp"
	"github.com/pagekiln/pagekiln/internal/render/script"
)

// sheetsTimeout bounds the reading of style sheets, for which Chrome first asks
// the site again for any that it could not cache.
const sheetsTimeout = 2 * time.Second

// snapshotOptions and contents are the two sides of snapshot, in script/snapshot.js.
type snapshotOptions struct {
	StripScripts bool  `json:"stripScripts"`
	Markdown     bool  `json:"markdown"`
	MainOnly     bool  `json:"mainOnly"` // in the Markdown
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

// serialize has our script write the page out. If the page has broken the script,
// note is told, and a fresh copy runs in an isolated world.
func serialize(ctx context.Context, t *cdp.Tab, o snapshotOptions, note func(error)) (contents, error) {
	got, err := serializeIn(ctx, t, 0, o)
	if !errors.Is(err, errScriptBroken) {
		return got, err
	}
	note(err)
	world, err := cdp.Call(ctx, t.Session, cdppage.CreateIsolatedWorld, cdppage.CreateIsolatedWorldParams{FrameID: t.Frame})
	if err != nil {
		return got, err
	}
	cdp.Send(t.Session, runtime.Evaluate, runtime.EvaluateParams{Expression: script.Isolated, ContextID: world.ExecutionContextID})
	return serializeIn(ctx, t, world.ExecutionContextID, o)
}

func serializeIn(ctx context.Context, t *cdp.Tab, world runtime.ExecutionContextID, o snapshotOptions) (contents, error) {
	got, err := invokeIn[contents](ctx, t.Session, world, "snapshot", o)
	if err != nil || len(got.Needs) == 0 {
		return got, err
	}
	o.Sheets = sheetTexts(ctx, t, got.Needs, o.Limit)
	return invokeIn[contents](ctx, t.Session, world, "snapshot", o)
}

// sheetTexts reads style sheets that the page has loaded, up to limit bytes in all.
// For any that is left out, the script makes do with what the page can read of it.
func sheetTexts(ctx context.Context, t *cdp.Tab, addresses []string, limit int64) map[string]string {
	ctx, cancel := context.WithTimeout(ctx, sheetsTimeout)
	defer cancel()
	texts := map[string]string{}
	for _, address := range addresses {
		sheet, err := cdp.Call(ctx, t.Session, cdppage.GetResourceContent, cdppage.GetResourceContentParams{FrameID: t.Frame, URL: address})
		if size := int64(len(sheet.Content)); err == nil && size > 0 && size <= limit {
			texts[address], limit = string(sheet.Content), limit-size
		}
	}
	return texts
}
