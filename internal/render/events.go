package render

import (
	"encoding/json"
	"fmt"
	"strings"
	"time"

	"github.com/chromedp/cdproto"
	"github.com/chromedp/cdproto/cdp/jsonv2"
	"github.com/chromedp/cdproto/runtime"

	"github.com/pagekiln/pagekiln/cdp"
	"github.com/pagekiln/pagekiln/internal/content"
	"github.com/pagekiln/pagekiln/internal/work"
)

// maxOrigins bounds the origins whose storage is wiped. A tab whose page used more is closed.
const maxOrigins = 32

// metasSignal starts the signal in which script/redirect.js sends a page's metas.
const metasSignal = "metas "

// The events below name only the fields that are used.
type (
	requestEvent struct {
		RequestID string `json:"requestId"`
		Type      string `json:"type"`
		FrameID   string `json:"frameId"`
		Request   struct {
			URL     string     `json:"url"`
			Method  string     `json:"method"`
			HasBody bool       `json:"hasPostData"`
			Body    []bodyPart `json:"postDataEntries"`
		} `json:"request"`
		Response struct {
			MimeType string `json:"mimeType"`
		} `json:"response"`
	}
	bodyPart struct {
		Bytes []byte `json:"bytes"` // none for a Blob or a file
	}
	frameEvent struct {
		FrameID     string `json:"frameId"`
		URL         string `json:"url"`
		Reason      string `json:"reason"`
		Disposition string `json:"disposition"`
	}
	contextEvent struct {
		Context struct {
			ID     int    `json:"id"`
			Origin string `json:"origin"`
			Aux    struct {
				FrameID string `json:"frameId"` // none for a worker
			} `json:"auxData"`
		} `json:"context"`
	}
	remoteValue struct {
		Value       jsonv2.Value `json:"value"`
		Description string       `json:"description"`
	}
	consoleEvent struct {
		Type string        `json:"type"`
		Args []remoteValue `json:"args"`
	}
	exception struct {
		Text      string      `json:"text"`
		URL       string      `json:"url"`
		Line      int         `json:"lineNumber"`
		Exception remoteValue `json:"exception"`
		Context   int         `json:"executionContextId"`
	}
	exceptionEvent struct {
		Details exception `json:"exceptionDetails"`
	}
)

func (r requestEvent) info() requestInfo {
	s := requestInfo{kind: r.Type, method: r.Request.Method, url: r.Request.URL, opaque: r.Request.HasBody && len(r.Request.Body) == 0}
	for _, part := range r.Request.Body {
		s.body = append(s.body, part.Bytes...)
		s.opaque = s.opaque || len(part.Bytes) == 0
	}
	return s
}

func (v remoteValue) String() string {
	var text string
	if v.Description != "" || len(v.Value) == 0 {
		return v.Description
	}
	if jsonv2.Unmarshal(v.Value, &text, jsonv2.AllowInvalidUTF8(true)) != nil {
		return string(v.Value)
	}
	return text
}

func (e exception) String() string {
	text := strings.TrimSpace(e.Text + " " + e.Exception.String())
	if e.URL != "" && !strings.Contains(text, e.URL) {
		text += fmt.Sprintf(" (%s:%d)", e.URL, e.Line+1)
	}
	return text
}

func on[E any](e cdp.Event, handle func(E)) {
	if params, err := cdp.Decode[E](e); err == nil {
		handle(params)
	}
}

// handle takes an event of the page or of one of its workers. It runs on the one
// goroutine that reads from the browser, so it must not wait for a reply, and a
// panic must not escape it.
func (p *pageState) handle(e cdp.Event) {
	defer recoverPanic(p.panics, p.fail)
	p.mu.Lock()
	defer p.mu.Unlock()
	switch e.Method() {
	case cdproto.EventNetworkRequestWillBeSent:
		on(e, func(r requestEvent) {
			p.requests.start(r.RequestID, r.info(), time.Now())
			if r.Type == "Document" && len(p.frames) < maxTracked {
				p.frames[r.FrameID] = r.RequestID
			}
		})
	case cdproto.EventNetworkResponseReceived:
		on(e, func(r requestEvent) {
			p.requests.progress(r.RequestID, time.Now())
			if r.Response.MimeType == "text/event-stream" {
				p.requests.finish(r.RequestID, time.Now())
			}
		})
	case cdproto.EventNetworkDataReceived:
		on(e, func(r requestEvent) { p.requests.progress(r.RequestID, time.Now()) })
		return
	case cdproto.EventNetworkLoadingFinished, cdproto.EventNetworkLoadingFailed:
		on(e, func(r requestEvent) { p.requests.finish(r.RequestID, time.Now()) })
	case cdproto.EventPageFrameDetached:
		on(e, func(f frameEvent) { p.requests.finish(p.frames[f.FrameID], time.Now()) })
	case cdproto.EventRuntimeExecutionContextsCleared: // a new document has come
		if p.contexts == 0 {
			p.console = nil // what came before is from the tab's last page
		}
		if p.leaving {
			p.requests = newRequestTracker(p.requests.ignores, p.requests.answers, p.requests.known, time.Now())
		}
		p.leaving, p.parsed, p.loaded, p.notReady = false, false, false, false
	case cdproto.EventPageDomContentEventFired:
		p.parsed = true
	case cdproto.EventPageLoadEventFired:
		p.loaded = true
	case cdproto.EventPageFrameRequestedNavigation:
		on(e, p.onNavigation)
	case cdproto.EventRuntimeBindingCalled:
		on(e, func(b runtime.EventBindingCalled) { p.onSignal(b.Payload) })
	case cdproto.EventRuntimeExecutionContextCreated:
		p.contexts++
		on(e, p.onContext)
	case cdproto.EventRuntimeExceptionThrown:
		on(e, p.onException)
	case cdproto.EventRuntimeConsoleAPICalled:
		on(e, p.onConsole)
	case cdproto.EventTargetAttachedToTarget:
		on(e, p.onWorker)
	default:
		return
	}
	work.Wake(p.changed)
}

func (p *pageState) onContext(c contextEvent) {
	if origin := c.Context.Origin; strings.HasPrefix(origin, "http") && len(p.origins) <= maxOrigins {
		p.origins[origin] = true
	}
	if frame := c.Context.Aux.FrameID; frame != "" && frame != string(p.tab.Frame) && len(p.frameContexts) < maxTracked {
		p.frameContexts[c.Context.ID] = true
	}
}

func (p *pageState) onException(x exceptionEvent) {
	if p.frameContexts[x.Details.Context] {
		p.console = addNote(p.console, content.InFrame+x.Details.String())
		return
	}
	p.console = addException(p.console, x.Details.String())
}

func (p *pageState) onNavigation(f frameEvent) {
	if f.FrameID == string(p.tab.Frame) && f.Disposition == "currentTab" && f.Reason != "formSubmissionPost" &&
		strings.HasPrefix(f.URL, "http") && p.destination == "" {
		p.destination, p.leaving = f.URL, true
		p.interrupt(errNavigated)
	}
}

// onSignal takes a call of script.Binding: "ready", "not-ready", or the metas.
func (p *pageState) onSignal(signal string) {
	if list, found := strings.CutPrefix(signal, metasSignal); found {
		p.onMetas(list)
		return
	}
	wasNotReady := p.notReady
	p.notReady = signal != "ready"
	if wasNotReady && !p.notReady {
		p.interrupt(errReady)
	} else if !p.notReady {
		p.readySince = time.Now()
	}
}

func (p *pageState) onMetas(list string) {
	p.metas = nil
	_ = json.Unmarshal([]byte(list), &p.metas) // a page that has broken JSON sets no status
}

func (p *pageState) onConsole(c consoleEvent) {
	if c.Type != "error" && c.Type != "assert" {
		return
	}
	parts := make([]string, len(c.Args))
	for i, arg := range c.Args {
		parts[i] = arg.String()
	}
	p.console = addNote(p.console, strings.Join(parts, " "))
}
