package render

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/chromedp/cdproto"
	proto "github.com/chromedp/cdproto/cdp"
	"github.com/chromedp/cdproto/network"
	cdppage "github.com/chromedp/cdproto/page"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/cdproto/storage"
	"github.com/chromedp/cdproto/target"

	"github.com/pagekiln/pagekiln/cdp"
	"github.com/pagekiln/pagekiln/internal/render/egress"
	"github.com/pagekiln/pagekiln/internal/render/script"
)

const (
	openTimeout = 30 * time.Second
	wipeTimeout = 5 * time.Second
	// maxComparedBody bounds the bodies by which requests are told apart. One with a larger body counts as new.
	maxComparedBody = 1 << 20
)

var (
	// No response body is ever read back, so Chrome need keep none.
	watchNetwork = network.EnableParams{MaxTotalBufferSize: new(int64(1)), MaxResourceBufferSize: new(int64(1)), MaxPostDataSize: new(int64(maxComparedBody))}
	watchWorkers = target.SetAutoAttachParams{AutoAttach: true, WaitForDebuggerOnStart: true, Flatten: new(true), Filter: target.Filter{{Type: "worker"}}}
)

// tab is a browser tab with its proxy, set up to render one page after another.
type tab struct {
	*cdp.Tab
	proxy   *egress.Proxy
	persona persona                     // that it now emulates
	session atomic.Pointer[cdp.Session] // Tab.Session, for handle, which may run before Tab is set
	state   atomic.Pointer[pageState]   // receives its events; nil between renders
}

type reply interface{ Err(context.Context) error }

func waitAll(ctx context.Context, replies ...reply) (err error) {
	for _, r := range replies {
		if failure := r.Err(ctx); err == nil {
			err = failure
		}
	}
	return err
}

func openTab(ctx context.Context, b *cdp.Browser, client *egress.Client, patient bool) (*tab, error) {
	// Once begun, a tab is opened to the end, or its context could be left behind.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), openTimeout)
	defer cancel()
	proxy, err := client.NewProxy()
	if err != nil {
		return nil, err
	}
	t := &tab{proxy: proxy}
	if t.Tab, err = b.NewTab(ctx, proxy.Addr(), t.handle); err != nil {
		proxy.Close()
		return nil, err
	}
	t.session.Store(t.Session)
	source := script.Page
	if patient {
		source = script.PatientPage
	}
	err = waitAll(ctx,
		cdp.Start(t.Session, cdppage.Enable, cdppage.EnableParams{}),
		cdp.Start(t.Session, runtime.Enable, proto.Empty{}),
		cdp.Start(t.Session, network.Enable, watchNetwork),
		cdp.Start(t.Session, target.SetAutoAttach, watchWorkers),
		cdp.Start(t.Session, runtime.AddBinding, runtime.AddBindingParams{Name: script.Binding}),
		cdp.Start(t.Session, cdppage.AddScriptToEvaluateOnNewDocument, cdppage.AddScriptToEvaluateOnNewDocumentParams{Source: source}),
	)
	if err != nil {
		t.Close()
		return nil, err
	}
	return t, nil
}

func (t *tab) handle(e cdp.Event) {
	if e.Method() == cdproto.EventPageJavascriptDialogOpening {
		cdp.Send(t.session.Load(), cdppage.HandleJavaScriptDialog, cdppage.HandleJavaScriptDialogParams{Accept: true})
	} else if state := t.state.Load(); state != nil {
		state.handle(e)
	}
}

// wipe removes all that a visit left in the tab, apart from cached assets and the
// web storage that script/confine.js empties. The page is stopped first, so that
// it can write nothing afterwards.
func (t *tab) wipe(state *pageState) error {
	ctx, cancel := context.WithTimeout(context.Background(), wipeTimeout)
	defer cancel()
	inert := false
	if state.isSimple() {
		inert, _ = invoke[bool](ctx, t.Session, "makeInert", struct{}{})
	}
	if !inert {
		if _, err := cdp.Call(ctx, t.Session, cdppage.Navigate, cdppage.NavigateParams{URL: "about:blank"}); err != nil {
			return err
		}
		// The blank page's answer shows that the old one is gone, and its events are all in.
		if _, err := cdp.Call(ctx, t.Session, runtime.DiscardConsoleEntries, proto.Empty{}); err != nil {
			return err
		}
	}
	t.state.Store(nil)
	origins := state.close()
	if len(origins) > maxOrigins {
		return errors.New("the page used too many origins to wipe")
	}
	replies := []reply{
		cdp.Start(t.Session, network.ClearBrowserCookies, proto.Empty{}),
		cdp.Start(t.Session, cdppage.ResetNavigationHistory, proto.Empty{}),
	}
	if !inert {
		for _, origin := range origins {
			replies = append(replies, cdp.Start(t.Session, storage.ClearDataForOrigin, storage.ClearDataForOriginParams{
				Origin: origin, StorageTypes: "all",
			}))
		}
	}
	return waitAll(ctx, replies...)
}

// Close discards the tab.
func (t *tab) Close() {
	t.Tab.Close()
	t.proxy.Close()
}
