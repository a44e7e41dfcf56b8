package shardnet

import (
	"fmt"
	"net/http"
	"slices"

	"github.com/pagekiln/pagekiln/internal/codec"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/store"
)

func newFrame(k kind, body []byte, write func(*codec.Writer)) frame {
	var w codec.Writer
	write(&w)
	return frame{kind: k, head: w.Data, body: body}
}

// parse reads the whole head of a frame that must be of the given kind.
func parse[T any](f frame, k kind, read func(*codec.Reader) T) (message T, err error) {
	if f.kind != k {
		return message, fmt.Errorf("a frame of kind %d came where %d was due", f.kind, k)
	}
	r := codec.NewReader(f.head)
	message = read(r)
	return message, r.Finish()
}

// failure is a peer's refusal. Its status is that of the HTTP answer too.
type failure struct {
	status  int
	message string
}

// The statuses that a caller acts on.
const (
	statusMissing  = http.StatusNotFound              // pull: no sound copy
	statusOutdated = http.StatusConflict              // push: purged or replaced
	statusBusy     = http.StatusTooManyRequests       // job: the queue is full
	statusTooLarge = http.StatusRequestEntityTooLarge // job: the page is over the limit
	statusFailed   = http.StatusBadGateway            // job: the render failed, as it would anywhere
)

func (f *failure) Error() string { return fmt.Sprintf("%s (%d)", f.message, f.status) }

func (f *failure) frame() frame {
	return newFrame(kindFailure, nil, func(w *codec.Writer) { w.Uint(uint64(f.status)); w.Text(f.message) })
}

func parseFailure(f frame) (*failure, error) {
	return parse(f, kindFailure, func(r *codec.Reader) *failure { return &failure{int(r.Below(1000)), r.Text()} })
}

// ping asks whether a peer is there. With membersChanged set, the peer reads the
// members from Redis before it answers.
type ping struct{ membersChanged bool }

func (p ping) frame() frame {
	return newFrame(kindPing, nil, func(w *codec.Writer) { w.Bool(p.membersChanged) })
}

func parsePing(f frame) (ping, error) {
	return parse(f, kindPing, func(r *codec.Reader) ping { return ping{r.Bool()} })
}

type pong struct {
	id   string
	load int64 // renders running or waiting
}

func (p pong) frame() frame {
	return newFrame(kindPong, nil, func(w *codec.Writer) { w.Text(p.id); w.Int(p.load) })
}

func parsePong(f frame) (pong, error) {
	return parse(f, kindPong, func(r *codec.Reader) pong { return pong{r.Text(), r.Int()} })
}

func pullFrame(ref store.Ref) frame {
	return newFrame(kindPull, nil, func(w *codec.Writer) { w.Key(ref.Key); w.Int(ref.Born) })
}

func parsePull(f frame) (store.Ref, error) {
	return parse(f, kindPull, func(r *codec.Reader) store.Ref { return store.Ref{Key: r.Key(), Born: r.Int()} })
}

func parcelFrame(p store.Parcel) frame {
	return newFrame(kindParcel, p.Body, func(w *codec.Writer) { w.Uint(uint64(p.Encoding)); w.Bytes(p.Record) })
}

func parseParcel(f frame) (store.Parcel, error) {
	return parse(f, kindParcel, func(r *codec.Reader) store.Parcel {
		return store.Parcel{Encoding: page.Encoding(r.Below(page.Encodings)), Record: r.Bytes(), Body: f.body}
	})
}

func jobKind(job page.Job) kind {
	if job.Patient || job.Visible {
		return kindOpinionJob
	}
	return kindJob
}

func jobFrame(job page.Job) frame {
	k := jobKind(job)
	f := newFrame(k, nil, func(w *codec.Writer) {
		w.Int(int64(job.Host))
		w.Int(int64(job.Dim))
		w.Text(job.URL)
		w.Header(job.Header)
		w.Bool(job.Markdown)
		w.Bool(job.Background)
		if k == kindOpinionJob {
			w.Bool(job.Patient)
			w.Bool(job.Visible)
		}
	})
	f.crawler = job.Crawler
	return f
}

func parseJob(f frame) (page.Job, error) {
	k := kindJob
	if f.kind == kindOpinionJob {
		k = f.kind
	}
	return parse(f, k, func(r *codec.Reader) page.Job {
		job := page.Job{Host: int(r.Int()), Dim: int(r.Int()), URL: r.Text(), Header: r.Header(), Markdown: r.Bool(), Background: r.Bool()}
		job.Crawler = f.crawler
		if k == kindOpinionJob {
			job.Patient, job.Visible = r.Bool(), r.Bool()
		}
		return job
	})
}

// snapshotFrame has the HTML and then the Markdown as its body.
func snapshotFrame(s *page.Snapshot) frame {
	k := kindSnapshot
	if s.Visible != "" {
		k = kindOpinionSnapshot
	}
	return newFrame(k, append(slices.Clip(s.Body), s.Markdown...), func(w *codec.Writer) {
		w.Uint(uint64(s.Status))
		w.Header(s.Header)
		w.Texts(s.Tags)
		w.Report(s.Report)
		w.Len(len(s.Body))
		w.Bool(s.Markdown != nil)
		if k == kindOpinionSnapshot {
			w.Text(s.Visible)
		}
	})
}

func parseSnapshot(f frame) (*page.Snapshot, error) {
	k := kindSnapshot
	if f.kind == kindOpinionSnapshot {
		k = f.kind
	}
	return parse(f, k, func(r *codec.Reader) *page.Snapshot {
		s := &page.Snapshot{Status: int(r.Below(1000)), Header: r.Header(), Tags: r.Texts(), Report: r.Report()}
		split := r.Below(uint64(len(f.body)) + 1)
		s.Body = f.body[:split:split]
		if hasMarkdown := r.Bool(); hasMarkdown {
			s.Markdown = f.body[split:]
		}
		if k == kindOpinionSnapshot {
			s.Visible = r.Text()
		}
		return s
	})
}
