package changes

import (
	"context"
	"errors"
	"maps"
	"net/http"
	"slices"
	"sync/atomic"
	"time"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/redisconn"
	"github.com/pagekiln/pagekiln/internal/work"
)

const (
	maxBatch = 10_000 // the protocol's limit
	// giveUpAfter is when a search engine will have found the change by itself.
	giveUpAfter  = 7 * 24 * time.Hour
	maxRetryWait = time.Hour
	lookInterval = 250 * time.Millisecond
	maxOldPages  = 2_000_000
)

// Stats counts URLs for IndexNow.
type Stats struct {
	Queued             int
	Submitted, Dropped uint64
	Failures           uint64 // requests, and not URLs
}

// Stats is cheap enough for every scrape.
func (t *Tracker) Stats() Stats {
	s := t.submitter
	return Stats{int(s.queued.Load()), s.submitted.Load(), s.dropped.Load(), s.failures.Load()}
}

// submitter empties the queues. All but its counts belong to the goroutine of run.
type submitter struct {
	*Tracker
	readSitemaps ReadSitemaps
	client       *http.Client
	batchSize    int

	turns map[site]*turn // of the sites that have URLs queued
	// triedSitemaps holds the hosts whose sitemaps could not be read at the first try.
	triedSitemaps map[int]bool
	cleanedFor    *config.Config // the last under which hosts without a key were forgotten

	queued                       atomic.Int64
	submitted, dropped, failures atomic.Uint64
}

// site is what one submission can be about: a host has one for each domain and scheme.
type site struct {
	host int
	base string // scheme://authority
}

type turn struct {
	due      time.Time
	failures int
	settings config.IndexNow // a reload that changes them ends the wait
}

func newSubmitter(t *Tracker) *submitter {
	// A redirect would turn the POST into a GET, whose 200 would pass for success.
	client := &http.Client{Timeout: 30 * time.Second, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
	return &submitter{Tracker: t, client: client, batchSize: maxBatch, turns: map[site]*turn{}, triedSitemaps: map[int]bool{}}
}

func (s *submitter) run(ctx context.Context) {
	work.Every(ctx, lookInterval, nil, func() {
		_ = s.look(redisconn.Patient(ctx)) // the file has logged its fault, and the next look tries again
	})
}

func hasIndexNow(h *config.Host) bool { return h != nil && h.IndexNow.Key != "" }

// look submits for each site whose turn has come.
func (s *submitter) look(ctx context.Context) error {
	cfg := s.options.Config()
	if !slices.ContainsFunc(cfg.Hosts, hasIndexNow) && (cfg == s.cleanedFor || !s.file.exists()) {
		return nil
	}
	s.cleanedFor = cfg
	states, err := s.file.queues()
	if err != nil {
		return err
	}
	queued := 0
	for id, state := range states {
		if hasIndexNow(cfg.HostByID(id)) {
			queued += state.queued
		} else {
			err = errors.Join(err, s.file.forget(id))
		}
	}
	s.queued.Store(int64(queued))
	maps.DeleteFunc(s.turns, func(at site, _ *turn) bool { return !slices.Contains(states[at.host].sites, at.base) })
	for _, host := range cfg.Hosts {
		if hasIndexNow(host) {
			err = errors.Join(err, s.lookAt(ctx, host, states[host.ID]))
		}
	}
	return err
}

func (s *submitter) lookAt(ctx context.Context, host *config.Host, state queueState) error {
	if !state.sitemapsRead && (!s.triedSitemaps[host.ID] || state.queued > 0) {
		return s.noteOldPages(ctx, host)
	}
	for _, base := range state.sites {
		at := site{host.ID, base}
		t := s.turns[at]
		if t == nil || t.settings != host.IndexNow {
			t = &turn{due: time.Now().Add(host.IndexNow.BatchWait), settings: host.IndexNow}
			s.turns[at] = t
		}
		if time.Now().Before(t.due) {
			continue
		}
		if err := s.submitBatch(ctx, at, t); err != nil {
			return err
		}
	}
	return nil
}

// noteOldPages saves what the sitemaps hold, so that turning IndexNow on does not submit the whole site.
// If they cannot be read, the origin may be down. The second try is then the last, and follows a render.
func (s *submitter) noteOldPages(ctx context.Context, host *config.Host) error {
	var hashes []int64
	complete := s.readSitemaps(ctx, host, func(url string) {
		if len(hashes) < 2*maxOldPages {
			hashes = append(hashes, hashesOf(url)...)
		}
	})
	first := !s.triedSitemaps[host.ID]
	s.triedSitemaps[host.ID] = true
	if ctx.Err() != nil || first && !complete && len(hashes) == 0 {
		return nil
	}
	delete(s.triedSitemaps, host.ID)
	return s.file.setOld(host.ID, hashes)
}

// submitBatch submits a site's first URLs, and sets its next turn.
func (s *submitter) submitBatch(ctx context.Context, at site, t *turn) error {
	notices, done, err := s.file.peek(at, s.batchSize)
	if err != nil {
		return err
	}
	var batch []notice
	for _, n := range notices {
		switch {
		case time.Since(time.Unix(0, n.queued)) > giveUpAfter:
			s.dropped.Add(1)
			done = append(done, n)
		case s.latest(ctx, n.page).isNoIndex(): // it has become so while it waited
			done = append(done, n)
		default:
			batch = append(batch, n)
		}
	}
	wait := t.settings.BatchWait
	if len(batch) > 0 {
		answer := post(ctx, s.client, s.options.UserAgent, t.settings, at.base, batch)
		if ctx.Err() != nil && answer.fault != nil {
			return nil
		}
		s.report(at, len(batch), answer)
		if answer.retry {
			t.failures++
			wait = max(min(max(wait, time.Second)<<min(t.failures-1, 12), maxRetryWait), answer.wait)
		} else {
			t.failures, done = 0, append(done, batch...)
		}
	}
	if err = s.file.remove(at, done); err != nil {
		wait = maxRetryWait // or the same URLs would be submitted again and again
	}
	t.due = time.Now().Add(wait)
	return err
}

func (s *submitter) report(at site, urls int, a answer) {
	log := s.options.Log.With("host", at.host, "site", at.base, "urls", urls)
	switch {
	case a.fault == nil:
		s.submitted.Add(uint64(urls))
		log.Info("changed URLs were submitted to IndexNow")
	case a.retry:
		s.failures.Add(1)
		log.Warn("IndexNow did not take the URLs; they stay queued", "error", a.fault)
	default:
		s.failures.Add(1)
		s.dropped.Add(uint64(urls))
		log.Error("IndexNow refused the URLs; they are not submitted again", "error", a.fault)
	}
}
