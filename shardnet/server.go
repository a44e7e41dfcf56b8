package shardnet

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/redisconn"
)

const (
	idleTimeout = 2 * time.Minute
	// transferTimeout frees the server from a peer that stalls in mid-frame.
	transferTimeout = 30 * time.Second
)

// server answers the frames that other nodes send to internal.listen.
type server struct {
	config    func() *config.Config
	key       string
	members   *membership
	transfers *transfers
	renders   *renders
	reply     func(ctx context.Context, question []byte) ([]byte, error) // may be nil
	tasks     *tasks

	http    *http.Server
	serving atomic.Int64 // requests that are being answered
}

func (s *server) start(listener net.Listener, log *slog.Logger) {
	s.http = &http.Server{
		Handler: http.HandlerFunc(s.serve), MaxHeaderBytes: 16 << 10,
		ReadHeaderTimeout: transferTimeout, IdleTimeout: idleTimeout,
		ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelWarn),
	}
	s.tasks.spawn(func() {
		if err := s.http.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			log.Error("the peer listener has stopped", "error", err)
		}
	})
}

// drain ends the server once its requests have. Shutdown alone would also wait
// for the spare connections that a peer has opened and never used.
func (s *server) drain(ctx context.Context) {
	idle, cancel := context.WithCancel(ctx)
	s.tasks.spawn(func() {
		defer cancel()
		for idle.Err() == nil && s.serving.Load() > 0 {
			time.Sleep(5 * time.Millisecond)
		}
	})
	_ = s.http.Shutdown(idle) // what is left is cut off
	cancel()
	_ = s.http.Close()
}

func (s *server) serve(w http.ResponseWriter, r *http.Request) {
	s.serving.Add(1)
	defer s.serving.Add(-1)
	conn := http.NewResponseController(w)
	_ = conn.SetReadDeadline(time.Now().Add(transferTimeout)) // fails only on a closed connection
	request, err := s.receive(r)
	var answer frame
	if err == nil {
		_ = conn.SetReadDeadline(time.Time{})
		request.crawler = r.Header.Get(crawlerField)
		answer, err = s.answer(redisconn.WithBudget(r.Context()), request)
	}
	status := http.StatusOK
	if err != nil {
		refusal := &failure{http.StatusBadRequest, err.Error()}
		errors.As(err, &refusal) // an error that has its own status keeps it
		status, answer = refusal.status, refusal.frame()
	}
	_ = conn.SetWriteDeadline(time.Now().Add(transferTimeout))
	w.Header().Set("Content-Type", contentType)
	w.Header().Set("Content-Length", strconv.FormatInt(answer.length(), 10))
	w.WriteHeader(status)
	_, _ = io.Copy(w, answer.reader()) // the caller notices what is missing
	_ = conn.Flush()
}

// receive reads nothing from a caller without the key.
func (s *server) receive(r *http.Request) (frame, error) {
	// Comparing digests keeps the key's length secret too.
	given, want := sha256.Sum256([]byte(r.Header.Get(keyField))), sha256.Sum256([]byte(s.key))
	switch {
	case subtle.ConstantTimeCompare(given[:], want[:]) != 1:
		return frame{}, &failure{http.StatusUnauthorized, "wrong key: internal.auth_key must be the same on all nodes"}
	case r.Method != http.MethodPost || r.URL.Path != peerPath:
		return frame{}, errors.New("this port takes only POST " + peerPath + "; the admin API is on admin.listen")
	}
	return readFrame(r.Body, r.ContentLength, maxBody(s.config()))
}

func (s *server) answer(ctx context.Context, f frame) (frame, error) {
	switch f.kind {
	case kindPing:
		return s.answerPing(ctx, f)
	case kindPull:
		return s.transfers.answerPull(ctx, f)
	case kindParcel:
		return s.transfers.answerPush(ctx, f)
	case kindJob, kindOpinionJob:
		return s.renders.answerJob(ctx, f)
	case kindQuestion:
		return s.answerQuestion(ctx, f)
	}
	return frame{}, fmt.Errorf("a frame of kind %d is no request", f.kind)
}

func (s *server) answerPing(ctx context.Context, f frame) (frame, error) {
	p, err := parsePing(f)
	if err == nil && p.membersChanged {
		_ = s.members.heartbeat(redisconn.Patient(ctx)) // the next heartbeat makes up for a failure
	}
	return pong{s.members.self.ID, s.renders.running.Load()}.frame(), err
}
