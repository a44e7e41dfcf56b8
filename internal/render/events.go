package render

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/chromedp/cdproto"
	"github.com/chromedp/cdproto/cdp/jsonv2"
	"github.com/chromedp/cdproto/runtime"

	"github.com/pagekiln/pagekiln/cdp"
)

const (
	maxNotes      = 20 // console errors, and failed requests, in a report
	maxNoteLength = 500
	maxOrigins    = 32
)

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
			Origin string `json:"origin"`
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
	}
	exceptionEvent struct {
		Details exception `json:"exceptionDetails"`
	}
)

func (r requestEvent) sending() sending {
	s := sending{kind: r.Type, method: r.Request.Method, url: r.Request.URL, opaque: r.Request.HasBody && len(r.Request.Body) == 0}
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

// handle takes an event of the page or of one of its workers.
func (v *visit) handle(e cdp.Event) {
	defer contain(v.panics, v.fail) // this is the reader of the whole browser
	v.mu.Lock()
	defer v.mu.Unlock()
	switch e.Method() {
	case cdproto.EventNetworkRequestWillBeSent:
		on(e, func(r requestEvent) {
			v.ledger.start(r.RequestID, r.sending(), time.Now())
			if r.Type == "Document" && len(v.frames) < maxTracked {
				v.frames[r.FrameID] = r.RequestID
			}
		})
	case cdproto.EventNetworkResponseReceived:
		on(e, func(r requestEvent) {
			v.ledger.hear(r.RequestID, time.Now())
			if r.Response.MimeType == "text/event-stream" {
				v.ledger.finish(r.RequestID, time.Now())
			}
		})
	case cdproto.EventNetworkDataReceived:
		on(e, func(r requestEvent) { v.ledger.hear(r.RequestID, time.Now()) })
		return
	case cdproto.EventNetworkLoadingFinished, cdproto.EventNetworkLoadingFailed:
		on(e, func(r requestEvent) { v.ledger.finish(r.RequestID, time.Now()) })
	case cdproto.EventPageFrameDetached:
		on(e, func(f frameEvent) { v.ledger.finish(v.frames[f.FrameID], time.Now()) })
	case cdproto.EventRuntimeExecutionContextsCleared: // a new document has come
		if v.contexts == 0 {
			v.console = nil // any so far is the last page's
		}
		if v.leaving {
			v.ledger = newLedger(v.ledger.ignores, v.traffic, v.ledger.advice, time.Now())
		}
		v.leaving, v.parsed, v.loaded, v.held = false, false, false, false
	case cdproto.EventPageDomContentEventFired:
		v.parsed = true
	case cdproto.EventPageLoadEventFired:
		v.loaded = true
	case cdproto.EventPageFrameRequestedNavigation:
		on(e, v.onNavigation)
	case cdproto.EventRuntimeBindingCalled:
		on(e, func(b runtime.EventBindingCalled) { v.onSignal(b.Payload) })
	case cdproto.EventRuntimeExecutionContextCreated:
		v.contexts++
		on(e, func(c contextEvent) {
			if origin := c.Context.Origin; strings.HasPrefix(origin, "http") && len(v.origins) <= maxOrigins {
				v.origins[origin] = true
			}
		})
	case cdproto.EventRuntimeExceptionThrown:
		on(e, func(x exceptionEvent) { v.console = addNote(v.console, x.Details.String()) })
	case cdproto.EventRuntimeConsoleAPICalled:
		on(e, v.onConsole)
	case cdproto.EventTargetAttachedToTarget:
		on(e, v.onWorker)
	default:
		return
	}
	select {
	case v.changed <- struct{}{}:
	default:
	}
}

func (v *visit) onNavigation(f frameEvent) {
	if f.FrameID == string(v.tab.Frame) && f.Disposition == "currentTab" && f.Reason != "formSubmissionPost" &&
		strings.HasPrefix(f.URL, "http") && v.destination == "" {
		v.destination, v.leaving = f.URL, true
		v.interrupt(errNavigated)
	}
}

func (v *visit) onSignal(signal string) {
	if list, found := strings.CutPrefix(signal, metasSignal); found {
		v.onMetas(list)
		return
	}
	wasHeld := v.held
	v.held = signal != "ready"
	if wasHeld && !v.held {
		v.interrupt(errReady)
	} else if !v.held {
		v.readySince = time.Now()
	}
}

func (v *visit) onConsole(c consoleEvent) {
	if c.Type != "error" && c.Type != "assert" {
		return
	}
	parts := make([]string, len(c.Args))
	for i, arg := range c.Args {
		parts[i] = arg.String()
	}
	v.console = addNote(v.console, strings.Join(parts, " "))
}

// addNote appends one line of bounded length, unless the list is full or has it.
func addNote(notes []string, note string) []string {
	if len(note) > maxNoteLength {
		note = note[:maxNoteLength] + "…"
	}
	note = strings.Join(strings.FieldsFunc(strings.ToValidUTF8(note, ""), func(r rune) bool { return r <= ' ' || r == 0x7f }), " ")
	if len(notes) >= maxNotes || slices.Contains(notes, note) {
		return notes
	}
	return append(notes, note)
}
