package main

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/content"
	"github.com/pagekiln/pagekiln/internal/fill"
	"github.com/pagekiln/pagekiln/internal/page"
)

const maxDifferenceLines = 200

// verify gives a page a second opinion, as a gateway does for a share of its renders.
func verify(ctx context.Context, r fill.Renderer, cfg *config.Config, job page.Job, out, reports io.Writer) error {
	// For a page that is set to be patient, the question is whether it needs to be.
	if _, rule, err := cfg.HostByID(job.Host).Resolve(job.URL); err == nil && rule.Render.Events.WaitFor == config.WaitPatient {
		rule.Render.Events.WaitFor = config.WaitSettled
	}
	reported := map[bool]bool{}
	renderOnce := func(patient bool) (*page.Snapshot, error) {
		job.Patient, job.Visible = patient, true
		s, err := r.Render(ctx, cfg, job)
		if err != nil {
			return nil, err
		}
		if err = fill.Comparable(s, patient); err != nil || !reported[patient] {
			reported[patient] = true
			printReport(reports, s)
		}
		return s, err
	}
	var verdict content.Verdict
	quick, err := renderOnce(false)
	if err == nil {
		verdict, _, err = content.Try(content.Of(quick), renderOnce)
	}
	switch {
	case err != nil:
		return fmt.Errorf("the page cannot be verified: %w", err)
	case verdict.Differs():
		for _, line := range verdict.Lines(maxDifferenceLines) {
			fmt.Fprintln(out, line)
		}
		return errors.New("the quick render differs from the patient one; render.events.wait_for: patient gives the second")
	case verdict.Changing:
		fmt.Fprintln(out, "the two renders agree, apart from what changes from one visit to the next")
	default:
		fmt.Fprintln(out, "the two renders agree")
	}
	return nil
}
