package fill

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/pagekiln/pagekiln/internal/content"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/policy"
	"github.com/pagekiln/pagekiln/internal/render"
	"github.com/pagekiln/pagekiln/internal/telemetry"
	"github.com/pagekiln/pagekiln/store"
)

// Each trial holds a tab for seconds, so few run at once and few wait.
const (
	trialsAtOnce  = 2
	trialsWaiting = 16
)

// trial is a second opinion that is waiting for its turn.
type trial struct {
	r   *Request
	job page.Job

	// The rest is of the fill that is on trial. The recheck of a patient group has
	// none: it makes its own quick render, and stores nothing.
	quick  *page.Snapshot
	ticket store.Ticket
	stored time.Time // Created of the entry that the fill left in the store
}

func (t *trial) isRecheck() bool { return t.quick == nil }

// Comparable says why a render cannot be a side of a second opinion, if so.
func Comparable(s *page.Snapshot, patient bool) error {
	switch r := s.Report; {
	case policy.IsFailure(s.Status):
		return fmt.Errorf("the site answered %d", s.Status)
	case r.Degraded != "" && (patient || r.Degraded != render.DegradedBlank): // a page may be blank for want of patience
		return fmt.Errorf("a render came out degraded: %s", r.Degraded)
	case s.Visible == "" && r.Ended != render.EndedRedirect && r.Ended != render.EndedNotHTML:
		return errors.New("the node that rendered is too old to give second opinions")
	}
	return nil
}

// followUp queues the trials that a render's plan calls for. It runs once the
// snapshot, which is nil if the render failed, has been stored.
func (f *Filler) followUp(r *Request, p plan, job page.Job, ticket store.Ticket, snap *page.Snapshot) {
	switch {
	case p.recheck != nil:
		witness := p.recheck.detach()
		witness.Config, witness.Host = r.Config, r.Host // the group may be older than a reload
		if _, rule, err := r.Host.Resolve(witness.URL); err == nil {
			witness.Rule = rule
		}
		f.queueTrial(trial{r: witness, job: witness.job(false)})
	case !p.sample:
	case snap == nil || snap.Report.Ended == render.EndedNotHTML || Comparable(snap, false) != nil:
		f.groups.passOn(r)
	default:
		d := r.detach()
		f.queueTrial(trial{r: d, job: d.job(job.Markdown), quick: snap, ticket: ticket, stored: f.storedAt(r)})
	}
}

func (f *Filler) storedAt(r *Request) time.Time {
	if v := f.find(r); v != nil {
		return v.Created
	}
	return time.Time{}
}

func (f *Filler) queueTrial(t trial) {
	select {
	case f.trials <- t:
	default:
		f.conclude(t, telemetry.OpinionSkipped)
	}
}

func (f *Filler) runTrials() {
	for {
		select {
		case <-f.ctx.Done():
			return
		case t := <-f.trials:
			f.conclude(t, f.try(t))
		}
	}
}

func (f *Filler) conclude(t trial, outcome telemetry.Opinion) {
	agreed := outcome == telemetry.OpinionAgrees || outcome == telemetry.OpinionChanging
	if t.isRecheck() && f.groups.rechecked(t.r, agreed, time.Now()) {
		f.log.Info("a second opinion agrees again, so these pages are rendered quickly", "url", t.r.URL, "paths", groupOf(t.r).paths)
	}
	f.Telemetry.SecondOpinion(t.r.Host.ID, outcome)
}

// try holds a trial, and acts on a real difference.
func (f *Filler) try(t trial) (outcome telemetry.Opinion) {
	outcome = telemetry.OpinionInconclusive // also after a panic
	defer f.contain()
	verdict, patient, err := f.judge(t)
	switch {
	case err != nil:
		if f.ctx.Err() == nil {
			f.log.Info("a second opinion could not be had", "url", t.r.URL, "error", err)
		}
		return outcome
	case !verdict.Differs() && verdict.Changing:
		return telemetry.OpinionChanging
	case !verdict.Differs():
		return telemetry.OpinionAgrees
	}
	paths := f.groups.differs(t.r, verdict, time.Now())
	patient.Report.SecondOpinion = verdict.Lines(page.MaxReportLines)
	kept := !t.isRecheck() && f.keepPatient(t, patient)
	f.log.Warn("a second opinion differs, so these pages are rendered patiently", "url", t.r.URL, "paths", paths,
		"replaced", kept, "difference", patient.Report.SecondOpinion)
	return telemetry.OpinionDiffers
}

func (f *Filler) judge(t trial) (_ content.Verdict, patient *page.Snapshot, err error) {
	renderAgain := func(patient bool) (*page.Snapshot, error) {
		if f.Config() != t.r.Config {
			return nil, errors.New("the configuration was reloaded")
		}
		job := t.job
		job.Patient, job.Visible, job.Markdown = patient, true, patient && job.Markdown
		ctx, cancel := context.WithTimeout(f.ctx, t.r.Config.Server.Timeout)
		defer cancel()
		snap, err := f.Renderer.Render(ctx, t.r.Config, job)
		if err != nil {
			return nil, err
		}
		if patient && snap.Report.Degraded == "" && f.isBroken(t.r, snap) {
			snap.Report.Degraded = DegradedBroken
		}
		return snap, Comparable(snap, patient)
	}
	quick := t.quick
	if t.isRecheck() {
		if quick, err = renderAgain(false); err != nil {
			return content.Verdict{}, nil, err
		}
	}
	return content.Try(content.Of(quick), renderAgain)
}

// keepPatient stores a patient snapshot in the place of the quick one, unless
// the page has been filled since. The store itself refuses it if a purge has
// come since the quick one's ticket.
func (f *Filler) keepPatient(t trial, snap *page.Snapshot) bool {
	for _, markdown := range []bool{false, true} {
		key := t.r.flightKey(nil)
		key.want.Markdown = markdown
		defer f.lockFills(key)()
	}
	defer f.lockPeers(t.r)()
	if !f.storedAt(t.r).Equal(t.stored) {
		return false
	}
	result := f.keepSnapshot(t.r, t.ticket, snap, t.job.Markdown)
	defer result.Close()
	return result.Result == page.New
}
