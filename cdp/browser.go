package cdp

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/chromedp/cdproto/browser"
	proto "github.com/chromedp/cdproto/cdp"
	"github.com/chromedp/cdproto/target"
)

const (
	launchTimeout = 30 * time.Second
	closeTimeout  = 5 * time.Second
	windowSize    = 16 // pixels; emulation gives a page its real viewport
)

var baseFlags = []string{
	"--headless", "--remote-debugging-address=127.0.0.1", "--remote-debugging-port=0",
	"--no-first-run", "--no-default-browser-check", "--mute-audio", "--hide-scrollbars",
	"--disable-gpu", "--disable-dev-shm-usage", "--disable-extensions",
	"--disable-breakpad", "--disable-crash-reporter", "--password-store=basic", "--use-mock-keychain",

	// Nothing but pages may use the network.
	"--disable-background-networking", "--disable-component-update", "--disable-default-apps",
	"--disable-domain-reliability", "--disable-client-side-phishing-detection", "--disable-sync",
	"--disable-field-trial-config", "--metrics-recording-only", "--no-pings",

	// Every tab runs as if it were in front.
	"--disable-background-timer-throttling", "--disable-backgrounding-occluded-windows",
	"--disable-renderer-backgrounding", "--disable-ipc-flooding-protection", "--disable-hang-monitor",

	// Without it, a full Chrome may wait for ever for the frame of a screenshot.
	"--enable-features=CDPScreenshotNewSurface",
}

var baseFeaturesOff = []string{
	"Translate", "MediaRouter", "OptimizationHints", "AutofillServerCommunication", "NetworkTimeServiceQuerying",
	// A tab keeps its process, and with it the code it has compiled.
	"RenderDocument", "BackForwardCache", "ProactivelySwapBrowsingInstance",
	// Tabs never share a context, so a spare process would seldom fit.
	"SpareRendererForSitePerProcess",
	// A full Chrome would start a process for the address bar of each tab's window.
	"PreloadTopChromeWebUI", "WebUIOmniboxPopup", "WebUIOmniboxAimPopup", "WebUIReloadButton", "InitialWebUI",
}

// Launch says how to start a browser.
type Launch struct {
	Path        string   // from Find
	Flags       []string // beside those that every headless browser needs
	FeaturesOff []string // for --disable-features, which Chrome reads only once
}

func (l Launch) flags() []string {
	flags := slices.Concat(baseFlags, l.Flags)
	flags = append(flags, "--disable-features="+strings.Join(slices.Concat(baseFeaturesOff, l.FeaturesOff), ","))
	if os.Geteuid() == 0 {
		flags = append(flags, "--no-sandbox") // Chrome's sandbox refuses to run as root
	}
	return flags
}

// Browser is a running Chrome.
type Browser struct {
	process *process
	root    *Session
}

// Start starts a browser and connects to it.
func (l Launch) Start(ctx context.Context) (*Browser, error) {
	ctx, cancel := context.WithTimeout(ctx, launchTimeout)
	defer cancel()
	p, err := startProcess(l.Path, l.flags())
	if err != nil {
		return nil, err
	}
	select {
	case url := <-p.endpoint:
		var c *conn
		if c, err = dial(ctx, url); err == nil {
			return &Browser{process: p, root: c.session("", nil)}, nil
		}
	case <-p.exited:
		err = fmt.Errorf("%s ended as it started: %s", l.Path, p.output)
	case <-ctx.Done():
		err = fmt.Errorf("%s did not start: %w: %s", l.Path, ctx.Err(), p.output)
	}
	p.stop()
	return nil, err
}

// Close ends the browser's processes and removes its profile.
func (b *Browser) Close() {
	b.root.conn.close()
	b.process.stop()
}

func (b *Browser) gone() bool { return b.root.alive.Err() != nil }

// Tab is a page in a browser context of its own: it shares no cookie, storage,
// cache or process with another.
type Tab struct {
	*Session
	// Frame is the id of the tab's main frame.
	Frame proto.FrameID

	root    *Session
	context proto.BrowserContextID
}

// NewTab opens a blank tab that refuses downloads. If proxy is not empty, all
// its traffic goes to that address, even what is meant for loopback. handle is
// as for Session.Adopt.
func (b *Browser) NewTab(ctx context.Context, proxy string, handle func(Event)) (*Tab, error) {
	options := target.CreateBrowserContextParams{}
	if proxy != "" {
		options.ProxyServer, options.ProxyBypassList = "http://"+proxy, "<-loopback>"
	}
	made, err := Call(ctx, b.root, target.CreateBrowserContext, options)
	if err != nil {
		return nil, err
	}
	t := &Tab{root: b.root, context: made.BrowserContextID}
	if err := t.open(ctx, handle); err != nil {
		t.Close()
		return nil, err
	}
	return t, nil
}

func (t *Tab) open(ctx context.Context, handle func(Event)) error {
	_, err := Call(ctx, t.root, browser.SetDownloadBehavior, browser.SetDownloadBehaviorParams{
		Behavior: browser.SetDownloadBehaviorBehaviorDeny, BrowserContextID: t.context,
	})
	if err != nil {
		return err
	}
	page, err := Call(ctx, t.root, target.CreateTarget, target.CreateTargetParams{
		URL: "about:blank", BrowserContextID: t.context,
		Width: windowSize, Height: windowSize, NewWindow: new(true),
	})
	if err != nil {
		return err
	}
	attached, err := Call(ctx, t.root, target.AttachToTarget, target.AttachToTargetParams{TargetID: page.TargetID, Flatten: new(true)})
	if err != nil {
		return err
	}
	t.Session, t.Frame = t.root.Adopt(attached.SessionID, handle), proto.FrameID(page.TargetID)
	return nil
}

// Close discards the tab and its context, even if the page is in an endless loop.
func (t *Tab) Close() {
	ctx, cancel := context.WithTimeout(context.Background(), closeTimeout)
	defer cancel()
	_, _ = Call(ctx, t.root, target.DisposeBrowserContext, target.DisposeBrowserContextParams{BrowserContextID: t.context})
	if t.Session != nil {
		t.Forget()
	}
}
