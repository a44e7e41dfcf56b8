package e2e

import (
	"bytes"
	"os/exec"
	"strings"
	"testing"

	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/gatewaytest"
)

// revealedLate shows its reviews when a frame of another origin says so, after a
// timer that only a patient render waits for. Its markup holds them all along.
const revealedLate = `<!doctype html><title>Mug</title><h1>Mug</h1><p id="visit"></p><p id="reviews" style="opacity: 0">Holds tea</p>
<script>visit.textContent = 'Visit ' + Math.random(); onmessage = () => { reviews.style.opacity = 1 }</script>
<iframe sandbox="allow-scripts" srcdoc="<script>setTimeout(() => parent.postMessage('', '*'), 3000)</script>"></iframe>`

func TestASecondOpinionCorrectsAQuickRender(t *testing.T) {
	t.Parallel()
	s := newSite(t, answer(200, revealedLate))
	var out, reports bytes.Buffer
	command := exec.CommandContext(t.Context(), gatewaytest.Binary(t), "render", "--verify", s.URL)
	command.Stdout, command.Stderr = &out, &reports
	if err := command.Start(); err != nil {
		t.Fatal(err)
	}

	g := gatewaytest.Start(t, rendering(s.URL, "verify: 1"))
	const host, difference = "Host: shop.test", `missing text: \"Holds tea\"`
	wantDrawn(t, g.Get("/shop/mug", asBot, host), "rendered new", "opacity: 0")

	_ = command.Wait() // the code tells
	if code := command.ProcessState.ExitCode(); code != 1 || out.String() != "missing text: \"Holds tea\"\n" || !strings.Contains(reports.String(), "ended: patient") {
		t.Errorf("render --verify: exit code %d, output %q, and %q", code, &out, &reports)
	}

	testkit.Eventually(t, "the second opinion", func() bool { return metric(t, g.Gateway, "pagekiln_second_opinions_total") == 1 })
	wantDrawn(t, g.Get("/shop/mug", asBot, host), "cache hit", "opacity: 1")
	wantText(t, g.Admin("/internal/cache/urls?host_id=1", ""), 200, `"ended":"patient","noindex":false,"second_opinion":["`+difference+`"]`)
	wantText(t, g.Admin("/status", ""), 200, `"paths":"/shop/*","url":"http://shop.test/shop/mug","difference":["`+difference+`"]`)
	if metric(t, g.Gateway, "pagekiln_second_opinions_total", "differs") != 1 || metric(t, g.Gateway, "pagekiln_patient_groups") != 1 ||
		!strings.Contains(g.Log(), "a second opinion differs") {
		t.Error("the metrics or the log do not show the difference")
	}
}
