package render

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	proto "github.com/chromedp/cdproto/cdp"
	"github.com/chromedp/cdproto/runtime"

	"github.com/pagekiln/pagekiln/cdp"
	"github.com/pagekiln/pagekiln/internal/render/script"
)

// errScriptBroken reports that our script threw, as it may if a page redefines what it relies on.
var errScriptBroken = errors.New("the page breaks the renderer's script")

// scriptTarget is a page or a worker, with our script in it.
type scriptTarget struct {
	session *cdp.Session
	last    answer
}

// question and answer are the two sides of step, in script/pace.js.
type question struct {
	OthersIdle    bool  `json:"othersIdle"`    // no request has started or ended since the last question, and no worker is busy
	Overdue       bool  `json:"overdue"`       // an image or a font is overdue
	Unawaited     bool  `json:"unawaited"`     // another request is in flight that no one waits for
	MayBeAnswered bool  `json:"mayBeAnswered"` // one of those may yet be answered, and a timer may be its timeout
	WatchingPoll  bool  `json:"watchingPoll"`  // a poll may yet end, so it must run in real time
	Polls         int   `json:"polls"`         // requests so far that were repeats
	NewWork       int   `json:"newWork"`       // changes with each request for something new
	Left          int64 `json:"left"`          // milliseconds until the timeout
}

type answer struct {
	Idle    bool `json:"idle"`
	Workers int  `json:"workers"` // that it has made
	Tasks   int  `json:"tasks"`   // that it has sent them
}

func (t *scriptTarget) ask(ctx context.Context, q question) (answer, error) {
	a, err := invoke[answer](ctx, t.session, "step", q)
	t.last = a
	return a, err
}

func (t *scriptTarget) gone() bool {
	select {
	case <-t.session.Gone():
		return true
	default:
		return false
	}
}

// evaluation is the result of Runtime.evaluate, decoded in one pass.
type evaluation[R any] struct {
	Result struct {
		Value R `json:"value"`
	} `json:"result"`
	Exception *exception `json:"exceptionDetails"`
}

// invoke calls a method of our script and waits for its promise.
func invoke[R, A any](ctx context.Context, s *cdp.Session, method string, argument A) (R, error) {
	return invokeIn[R](ctx, s, 0, method, argument)
}

// invokeIn is invoke in a given world; 0 is the page's own.
func invokeIn[R, A any](ctx context.Context, s *cdp.Session, world runtime.ExecutionContextID, method string, argument A) (result R, err error) {
	text, err := json.Marshal(argument)
	if err != nil {
		return result, err
	}
	evaluate := proto.Command[runtime.EvaluateParams, evaluation[R]]{Method: runtime.CommandEvaluate}
	e, err := cdp.Call(ctx, s, evaluate, runtime.EvaluateParams{
		Expression:    fmt.Sprintf("%s.%s(%s)", script.API, method, text),
		ContextID:     world,
		ReturnByValue: new(true),
		AwaitPromise:  new(true),
	})
	if err == nil && e.Exception != nil {
		err = fmt.Errorf("%w: %s: %s", errScriptBroken, method, e.Exception)
	}
	return e.Result.Value, err
}
