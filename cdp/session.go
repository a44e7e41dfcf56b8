package cdp

import (
	"context"
	"errors"
	"fmt"

	"github.com/chromedp/cdproto"
	proto "github.com/chromedp/cdproto/cdp"
	"github.com/chromedp/cdproto/cdp/jsonv2"
	"github.com/chromedp/cdproto/target"
)

// Session carries the commands and events of one target: the browser itself, a
// tab or a worker.
type Session struct {
	conn   *conn
	id     target.SessionID
	handle func(Event)

	alive context.Context
	end   context.CancelFunc
}

func (c *conn) session(id target.SessionID, handle func(Event)) *Session {
	s := &Session{conn: c, id: id, handle: handle}
	s.alive, s.end = context.WithCancel(context.Background())
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.sessions == nil {
		s.end()
	} else {
		c.sessions[id] = s
	}
	return s
}

// Adopt returns the session with the given id, which Chrome has attached on the
// same connection as s. handle receives its events in order, on the connection's
// only reader: it may use Send and Adopt, but must not wait for a reply.
func (s *Session) Adopt(id target.SessionID, handle func(Event)) *Session {
	return s.conn.session(id, handle)
}

// Forget ends the session on our side. Chrome does not report the end of a
// worker whose page has already gone.
func (s *Session) Forget() { s.conn.forget(s.id) }

// Gone is closed when the target has crashed or closed, or its browser has.
func (s *Session) Gone() <-chan struct{} { return s.alive.Done() }

// Event is a notification from a target, not yet decoded.
type Event struct {
	method string
	params jsonv2.Value
}

// Method returns the event's name, such as "Page.loadEventFired".
func (e Event) Method() string { return e.method }

// Decode fills in the event's parameters. A struct that names only the fields
// it needs is quicker than cdproto's own, and accepts more versions of Chrome.
func Decode[E any](e Event) (E, error) {
	var params E
	err := jsonv2.Unmarshal(e.params, &params, lenient)
	return params, err
}

// Reply is the answer to a command that has been sent.
type Reply[R any] struct {
	session *Session
	request *cdproto.Message
	answer  chan *cdproto.Message
	err     error
}

// Start sends a command without waiting, so that several share one round trip.
// The caller must Wait for the reply.
func Start[P, R any](s *Session, c proto.Command[P, R], params P) *Reply[R] {
	r := &Reply[R]{session: s, answer: make(chan *cdproto.Message, 1)}
	if r.request, r.err = message(s, c.Method, params); r.err == nil {
		r.err = s.conn.send(r.request, r.answer)
	}
	return r
}

// Wait returns the command's result.
func (r *Reply[R]) Wait(ctx context.Context) (result R, err error) {
	if err = r.err; err == nil {
		select {
		case m := <-r.answer:
			if m.Error != nil {
				err = m.Error
			} else if err = jsonv2.Unmarshal(m.Result, &result, lenient); err == nil {
				return result, nil
			}
		case <-r.session.Gone():
			err = ErrGone
		case <-ctx.Done():
			err = context.Cause(ctx)
		}
	}
	if errors.Is(r.err, ErrGone) {
		// The write failed. Wait until the reader has ended the sessions, so that a
		// caller who tries again is not given this browser by the pool.
		<-r.session.conn.done
	}
	r.session.conn.abandon(r.request.ID)
	return result, fmt.Errorf("%s: %w", r.request.Method, err)
}

// Err waits like Wait, and drops the result.
func (r *Reply[R]) Err(ctx context.Context) error {
	_, err := r.Wait(ctx)
	return err
}

// Call sends a command and waits for its result.
func Call[P, R any](ctx context.Context, s *Session, c proto.Command[P, R], params P) (R, error) {
	return Start(s, c, params).Wait(ctx)
}

// Send sends a command whose outcome does not matter. A broken connection shows
// in the next Call.
func Send[P, R any](s *Session, c proto.Command[P, R], params P) {
	if m, err := message(s, c.Method, params); err == nil {
		_ = s.conn.send(m, nil)
	}
}

func message[P any](s *Session, method string, params P) (*cdproto.Message, error) {
	text, err := jsonv2.Marshal(params, lenient)
	return &cdproto.Message{SessionID: s.id, Method: cdproto.MethodType(method), Params: text}, err
}
