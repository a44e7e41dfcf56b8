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
func (v *visit) onWorker(a attachEvent) {
	// The request for a worker's script has the worker's id, and no end of its own.
	v.ledger.finish(a.TargetInfo.TargetID, time.Now())
	w := new(realm)
	w.session = v.tab.Adopt(a.SessionID, func(e cdp.Event) {
		if e.Method() != cdproto.EventDebuggerPaused {
			v.handle(e)
			return
		}
		cdp.Send(w.session, runtime.Evaluate, runtime.EvaluateParams{Expression: v.task.persona.inWorker() + script.Worker})
		cdp.Send(w.session, debugger.Disable, proto.Empty{})
		v.mu.Lock()
		defer v.mu.Unlock()
		v.started = append(slices.DeleteFunc(v.started, (*realm).gone), w)
		v.workersSeen++
	})
	s := w.session
	if v.workers = slices.DeleteFunc(v.workers, (*realm).gone); len(v.workers) < maxWorkers {
		v.workers = append(v.workers, w)
		cdp.Send(s, runtime.Enable, proto.Empty{})
		cdp.Send(s, network.Enable, watchNetwork)
		cdp.Send(s, emulation.SetUserAgentOverride, v.task.persona.agent())
		cdp.Send(s, target.SetAutoAttach, watchWorkers)
		cdp.Send(s, debugger.Enable, debugger.EnableParams{})
		cdp.Send(s, debugger.SetInstrumentationBreakpoint, debugger.SetInstrumentationBreakpointParams{Instrumentation: "beforeScriptExecution"})
	} else {
		v.workersSeen++
		s.Forget()
	}
	cdp.Send(s, runtime.RunIfWaitingForDebugger, proto.Empty{})
}

// askWorkers reports whether all are idle, and how many workers they have made in turn.
func askWorkers(ctx context.Context, workers []*realm) (idle bool, made int, err error) {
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
