package siteaudit

import (
	"net/http"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pagekiln/pagekiln/internal/testkit"
)

func TestThePaceSlowsDownForABusySiteAndRecovers(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		var p pacer
		next := func() time.Duration {
			began := time.Now()
			testkit.Must(t, p.wait(t.Context()))
			return time.Since(began)
		}
		p.keepGap(time.Second)
		p.keepGap(time.Millisecond)
		equal(t, "the first two waits", []time.Duration{next(), next()}, []time.Duration{0, time.Second})

		date := time.Now().Add(time.Minute).UTC().Format(http.TimeFormat)
		for value, want := range map[string]time.Duration{"30": 30 * time.Second, date: time.Minute, "soon": 0, "-1": 0, "": 0} {
			pause, busy := isBusy(http.StatusTooManyRequests, http.Header{"Retry-After": {value}})
			equal(t, "Retry-After: "+value, pause, want)
			equal(t, "429 is busy", busy, true)
			_, busy = isBusy(http.StatusServiceUnavailable, http.Header{"Retry-After": {value}})
			equal(t, "503 is busy with Retry-After: "+value, busy, value != "")
		}

		p.slowDown(30 * time.Second)
		equal(t, "the pause, and the gap after it", []time.Duration{next(), next()}, []time.Duration{30 * time.Second, 1750 * time.Millisecond})
		for range 5 {
			next()
		}
		equal(t, "the gap in the end", next(), time.Second)
	})
}
