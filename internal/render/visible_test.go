package render

import (
	"regexp"
	"slices"
	"testing"

	"github.com/pagekiln/pagekiln/internal/content"
)

func TestTheVisibleTextIsWhatAReaderCanSee(t *testing.T) {
	s := newSite(t)
	job := s.job(s.add(shell(`<style>.faded { opacity: 0 } .half { opacity: .25 } .folded { height: 0; overflow: hidden }</style>
		<h1>A <b>blue</b> &lt;mug&gt;</h1><section class="faded"><p>faded</p></section><div class="half">half<p class="half">faint</p></div>
		<p hidden>hidden</p><p style="visibility: hidden">veiled <i style="visibility: visible">shown</i></p><div class="folded">folded</div>
		<p style="transform: scale(0)">shrunk</p><p style="margin-top: 9000px">far<br>below</p><x-card>slotted</x-card>`,
		`document.querySelector('x-card').attachShadow({mode: 'closed'}).innerHTML = '<p>in the shadow: <slot></slot></p>'`)))
	if got := s.run(job).Visible; got != "" {
		t.Errorf("unasked, got %q", got)
	}
	job.Visible = true
	var got []string
	for _, f := range content.Of(s.run(job).Snapshot) {
		if f.Kind == content.Text {
			got = append(got, f.Value)
		}
	}
	if want := []string{"A blue <mug>", "half", "shown", "far", "below", "in the shadow: slotted"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestARunningCounterIsMarkedInAPatientRender(t *testing.T) {
	s := parallelSite(t)
	job := s.job(s.add(shell(`<p id="counter">0</p>`, `put('whole'); let ticks = 0; setInterval(() => { counter.textContent = ++ticks }, 1000)`)))
	job.Patient, job.Visible = true, true
	got := s.run(job).Visible
	if !regexp.MustCompile(`<x-main>\[whole\]</x-main><x-p>\d+<!--running--></x-p>`).MatchString(got) {
		t.Errorf("got %s", got)
	}
}
