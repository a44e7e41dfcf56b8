package render

import (
	"context"
	"slices"
	"time"

	"github.com/chromedp/cdproto"
	proto "github.com/chromedp/cdproto/cdp"
	"github.com/chromedp/cdproto/debugger"
	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/cdproto/target"

	"github.com/pagekiln/pagekiln/cdp"
	"github.com/pagekiln/pagekiln/internal/render/script"
)

const maxWorkers = 32

type attachEvent struct {
	SessionID  target.SessionID `json:"sessionId"`
	TargetInfo struct {
		TargetID string `json:"targetId"`
	} `json:"targetInfo"`
}

// onWorker sets up a worker, which waits until it is told to run. Its timers do
// not exist yet, so our script goes in at a breakpoint just before the worker's own.
func (p *pageState) onWorker(a attachEvent) {
	// The request for a worker's script has the worker's id, and no end of its own.
	p.requests.finish(a.TargetInfo.TargetID, time.Now())
	w := new(scriptTarget)
	w.session = p.tab.Adopt(a.SessionID, func(e cdp.Event) {
		if e.Method() != cdproto.EventDebuggerPaused {
			p.handle(e)
			return
		}
		cdp.Send(w.session, runtime.Evaluate, runtime.EvaluateParams{Expression: p.task.persona.workerScript() + script.Worker})
		cdp.Send(w.session, debugger.Disable, proto.Empty{})
		p.mu.Lock()
		defer p.mu.Unlock()
		p.startedWorkers = append(slices.DeleteFunc(p.startedWorkers, (*scriptTarget).gone), w)
		p.workersSeen++
	})
	s := w.session
	p.workers = slices.DeleteFunc(p.workers, (*scriptTarget).gone)
	if len(p.workers) < maxWorkers {
		p.workers = append(p.workers, w)
		cdp.Send(s, runtime.Enable, proto.Empty{})
		cdp.Send(s, network.Enable, watchNetwork)
		cdp.Send(s, emulation.SetUserAgentOverride, p.task.persona.userAgent())
		cdp.Send(s, target.SetAutoAttach, watchWorkers)
		cdp.Send(s, debugger.Enable, debugger.EnableParams{})
		cdp.Send(s, debugger.SetInstrumentationBreakpoint, debugger.SetInstrumentationBreakpointParams{Instrumentation: "beforeScriptExecution"})
	} else {
		p.workersSeen++
		s.Forget()
	}
	cdp.Send(s, runtime.RunIfWaitingForDebugger, proto.Empty{})
}

// askWorkers reports whether all are idle, and how many workers they have made in turn.
func askWorkers(ctx context.Context, workers []*scriptTarget) (idle bool, made int, err error) {
	idle = true
	for _, w := range workers {
		a, err := w.ask(ctx, question{})
		if ctx.Err() != nil {
			return false, 0, context.Cause(ctx)
		}
		idle = idle && (err != nil || a.Idle) // one that cannot answer has ended
		made += a.Workers
	}
	return idle, made, nil
}
