package fill

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/content"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/policy"
	"github.com/pagekiln/pagekiln/internal/render"
	"github.com/pagekiln/pagekiln/internal/telemetry"
	"github.com/pagekiln/pagekiln/store"
)

// Each comparison holds a tab for seconds, so few run at once and few wait.
const (
	comparisonsAtOnce  = 2
	comparisonsWaiting = 16
)

// secondOpinions checks that the usual, quick render does not end too early. It
// renders a share of the pages again, in the background and with a patient wait,
// and compares the two. Where they differ, it stores the patient snapshot, and
// pages like that one are rendered patiently from then on: see groups.
type secondOpinions struct {
	config     func() *config.Config
	renderer   Renderer
	cache      *cache
	shared     *sharedFills
	background *background
	audit      auditor
	telemetry  *telemetry.Recorder
	log        *slog.Logger

	groups *groups
	queue  chan comparison
}

// comparison is one second opinion that is to be had.
type comparison struct {
	r   *Request
	job page.Job

	// The rest is of the fill that is being checked. The recheck of a patient group
	// has none: it makes its own quick render, and stores nothing.
	quick    *page.Snapshot
	ticket   store.Ticket
	storedAt time.Time // Created of the entry that the fill left in the store
}

func (c *comparison) isRecheck() bool { return c.quick == nil }

// Comparable says why a render cannot be a side of a second opinion, if so.
func Comparable(s *page.Snapshot, patient bool) error {
	switch r := s.Report; {
	case policy.IsFailure(s.Status):
		return fmt.Errorf("the site answered %d", s.Status)
	case r.Degraded != "" && (patient || r.Degraded != render.DegradedBlank): // a quick render may be blank because it ended too early
		return fmt.Errorf("a render came out degraded: %s", r.Degraded)
	case s.Visible == "" && r.Ended != render.EndedRedirect && r.Ended != render.EndedNotHTML:
		return errors.New("the node that rendered is too old to give second opinions")
	}
	return nil
}

// followUp queues the comparison that a render's plan calls for, if any. It runs
// once the snapshot, which is nil if the render failed, has been stored.
func (o *secondOpinions) followUp(r *Request, p plan, job page.Job, ticket store.Ticket, snap *page.Snapshot) {
	switch {
	case p.recheck != nil:
		example := p.recheck.detach()
		example.Config, example.Host = r.Config, r.Host // the group may be older than a reload
		if _, rule, err := r.Host.Resolve(example.URL); err == nil {
			example.Rule = rule
		}
		o.enqueue(comparison{r: example, job: example.job(false)})
	case !p.sample:
	case snap == nil || snap.Report.Ended == render.EndedNotHTML || Comparable(snap, false) != nil:
		o.groups.sampleNext(r)
	default:
		detached := r.detach()
		o.enqueue(comparison{r: detached, job: detached.job(job.Markdown), quick: snap, ticket: ticket, storedAt: o.storedAt(r)})
	}
}

func (o *secondOpinions) storedAt(r *Request) time.Time {
	if v := o.cache.find(r); v != nil {
		return v.Created
	}
	return time.Time{}
}

func (o *secondOpinions) enqueue(c comparison) {
	select {
	case o.queue <- c:
	default:
		o.recordOutcome(c, telemetry.OpinionSkipped)
	}
}

func (o *secondOpinions) run() {
	for {
		select {
		case <-o.background.ctx.Done():
			return
		case c := <-o.queue:
			o.recordOutcome(c, o.check(c))
		}
	}
}

func (o *secondOpinions) recordOutcome(c comparison, outcome telemetry.Opinion) {
	agreed := outcome == telemetry.OpinionAgrees || outcome == telemetry.OpinionChanging
	if c.isRecheck() && o.groups.recordRecheck(c.r, agreed, time.Now()) {
		o.log.Info("a second opinion agrees again, so these pages are rendered quickly", "url", c.r.URL, "paths", groupOf(c.r).paths)
	}
	o.telemetry.SecondOpinion(c.r.Host.ID, outcome)
}

// check makes a comparison, and acts on a real difference.
func (o *secondOpinions) check(c comparison) (outcome telemetry.Opinion) {
	outcome = telemetry.OpinionInconclusive // also after a panic
	defer o.background.recoverPanic()
	verdict, patient, err := o.compare(c)
	switch {
	case err != nil:
		if o.background.ctx.Err() == nil {
			o.log.Info("a second opinion could not be had", "url", c.r.URL, "error", err)
		}
		return outcome
	case !verdict.Differs() && verdict.Changing:
		return telemetry.OpinionChanging
	case !verdict.Differs():
		return telemetry.OpinionAgrees
	}
	paths := o.groups.recordDifference(c.r, verdict, time.Now())
	patient.Report.SecondOpinion = verdict.Lines(page.MaxReportLines)
	replaced := !c.isRecheck() && o.replaceQuick(c, patient)
	if replaced {
		o.audit.rendered(c.r, patient)
	}
	o.log.Warn("a second opinion differs, so these pages are rendered patiently", "url", c.r.URL, "paths", paths,
		"replaced", replaced, "difference", patient.Report.SecondOpinion)
	return telemetry.OpinionDiffers
}

func (o *secondOpinions) compare(c comparison) (_ content.Verdict, patient *page.Snapshot, err error) {
	quick := c.quick
	if c.isRecheck() {
		if quick, err = o.render(c, false); err != nil {
			return content.Verdict{}, nil, err
		}
	}
	return content.Try(content.Of(quick), func(patient bool) (*page.Snapshot, error) { return o.render(c, patient) })
}

// render renders the page again, and fails if the result cannot be compared.
func (o *secondOpinions) render(c comparison, patient bool) (*page.Snapshot, error) {
	if o.config() != c.r.Config {
		return nil, errors.New("the configuration was reloaded")
	}
	job := c.job
	job.Patient, job.Visible, job.Markdown = patient, true, patient && job.Markdown
	ctx, cancel := context.WithTimeout(o.background.ctx, c.r.Config.Server.Timeout)
	defer cancel()
	snap, err := o.renderer.Render(ctx, c.r.Config, job)
	if err != nil {
		return nil, err
	}
	if patient {
		standIns := o.cache.standIns(c.r)
		defer standIns.close()
		markIfBroken(c.r, snap, standIns)
	}
	return snap, Comparable(snap, patient)
}

// replaceQuick stores a patient snapshot in the place of the quick one, unless
// the page has been filled since. It locks out other fills, here and on other
// nodes, so that none can store between that check and this write. The store
// itself refuses the snapshot if a purge has come since the quick one's ticket.
func (o *secondOpinions) replaceQuick(c comparison, snap *page.Snapshot) bool {
	for _, markdown := range []bool{false, true} {
		key := c.r.fillKey(nil)
		key.want.Markdown = markdown
		defer o.shared.lock(key)()
	}
	defer o.cache.lockPeers(c.r)()
	if !o.storedAt(c.r).Equal(c.storedAt) {
		return false
	}
	result := o.cache.keepSnapshot(c.r, c.ticket, snap, c.job.Markdown)
	defer result.Close()
	return result.Result == page.New
}
