package shardnet

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"strconv"
	"time"

	"github.com/pagekiln/pagekiln/internal/redisconn"
	"github.com/pagekiln/pagekiln/store"
)

const (
	idleTimeout = 2 * time.Minute
	// transferTimeout frees the server from a peer that stalls in mid-frame.
	transferTimeout = 30 * time.Second
)

func (c *Cluster) newServer() *http.Server {
	return &http.Server{
		Handler: http.HandlerFunc(c.serve), MaxHeaderBytes: 16 << 10,
		ReadHeaderTimeout: transferTimeout, IdleTimeout: idleTimeout,
		ErrorLog: slog.NewLogLogger(c.log.Handler(), slog.LevelWarn),
	}
}

// drain ends the server once its requests have. Shutdown alone would also wait
// for the spare connections that a peer has opened and never used.
func (c *Cluster) drain(ctx context.Context) {
	idle, cancel := context.WithCancel(ctx)
	c.spawn(func() {
		defer cancel()
		for idle.Err() == nil && c.serving.Load() > 0 {
			time.Sleep(5 * time.Millisecond)
		}
	})
	_ = c.server.Shutdown(idle) // what is left is cut off
	cancel()
	_ = c.server.Close()
}

func (c *Cluster) serve(w http.ResponseWriter, r *http.Request) {
	c.serving.Add(1)
	defer c.serving.Add(-1)
	conn := http.NewResponseController(w)
	_ = conn.SetReadDeadline(time.Now().Add(transferTimeout)) // fails only on a closed connection
	request, err := c.receive(r)
	var answer frame
	if err == nil {
		_ = conn.SetReadDeadline(time.Time{})
		answer, err = c.answer(redisconn.WithBudget(r.Context()), request)
	}
	status := http.StatusOK
	if err != nil {
		refusal := &failure{http.StatusBadRequest, err.Error()}
		errors.As(err, &refusal)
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
func (c *Cluster) receive(r *http.Request) (frame, error) {
	// Comparing digests keeps the key's length secret too.
	given, want := sha256.Sum256([]byte(r.Header.Get(keyField))), sha256.Sum256([]byte(c.settings.AuthKey))
	switch {
	case subtle.ConstantTimeCompare(given[:], want[:]) != 1:
		return frame{}, &failure{http.StatusUnauthorized, "wrong key: internal.auth_key must be the same on all nodes"}
	case r.Method != http.MethodPost || r.URL.Path != peerPath:
		return frame{}, errors.New("this port takes only POST " + peerPath + "; the admin API is on admin.listen")
	}
	return readFrame(r.Body, r.ContentLength, c.maxBody())
}

func (c *Cluster) answer(ctx context.Context, f frame) (frame, error) {
	switch f.kind {
	case kindPing:
		return c.answerPing(ctx, f)
	case kindPull:
		return c.answerPull(ctx, f)
	case kindParcel:
		return c.answerPush(ctx, f)
	case kindJob, kindOpinionJob:
		return c.answerJob(ctx, f)
	}
	return frame{}, fmt.Errorf("a frame of kind %d is no request", f.kind)
}

func (c *Cluster) answerPing(ctx context.Context, f frame) (frame, error) {
	p, err := parsePing(f)
	if err == nil && p.news {
		_ = c.beat(redisconn.Patient(ctx)) // the next heartbeat makes up for a failure
	}
	return pong{c.self.ID, c.rendering.Load()}.frame(), err
}

func (c *Cluster) answerPull(ctx context.Context, f frame) (frame, error) {
	ref, err := parsePull(f)
	if err != nil {
		return frame{}, err
	}
	parcel, err := c.o.Store.Export(ctx, ref)
	if err != nil {
		return frame{}, &failure{statusMissing, store.ErrMissing.Error()}
	}
	return parcelFrame(parcel), nil
}

// answerPush takes no path from the sender: the store derives it from the entry's key.
func (c *Cluster) answerPush(ctx context.Context, f frame) (frame, error) {
	delivery, err := c.unpack(f)
	if err == nil {
		err = c.o.Store.Import(ctx, delivery)
	}
	switch {
	case errors.Is(err, store.ErrPurged):
		return frame{}, &failure{statusOutdated, err.Error()}
	case errors.Is(err, store.ErrNoRoom):
		return frame{}, &failure{http.StatusInsufficientStorage, err.Error()}
	}
	return frame{kind: kindStored}, err
}

func (c *Cluster) unpack(f frame) (*store.Delivery, error) {
	parcel, err := parseParcel(f)
	if err != nil {
		return nil, err
	}
	return c.o.Store.Unpack(parcel, c.maxPage())
}
