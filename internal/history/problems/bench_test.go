package problems

import (
	"fmt"
	"math/rand/v2"
	"syscall"
	"testing"
	"time"

	"github.com/pagekiln/pagekiln/internal/audit"
	"github.com/pagekiln/pagekiln/internal/testkit"
)

// shopPage has 60 links that every page has, and 40 to other pages.
func shopPage(i int, title string) audit.Facts {
	facts := audit.Facts{URL: fmt.Sprint(base, "/products/kettle-", i), Status: 200, IsHTML: true, Title: title, Description: "A kettle that boils water, in steel or glass, with a lid and a handle."}
	random := rand.New(rand.NewPCG(uint64(i), 0))
	for link := range 60 {
		facts.Links = append(facts.Links, fmt.Sprint(base, "/category/", link))
	}
	for range 40 {
		facts.Links = append(facts.Links, fmt.Sprint(base, "/products/kettle-", random.IntN(100_000)))
	}
	return facts
}

func cpuTime(b *testing.B) time.Duration {
	var usage syscall.Rusage
	testkit.Must(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// BenchmarkASite gives the CPU time for each page of a site of b.N pages. Compare runs with -benchtime 1000x and 20000x.
func BenchmarkASite(b *testing.B) {
	n := startNode(b, oneHost)
	record := func(facts audit.Facts) { testkit.Must(b, n.Record(b.Context(), 1, desktop, time.Now(), facts, nil)) }
	timed := func(unit string, do func()) {
		before := cpuTime(b)
		do()
		testkit.Must(b, n.Settle(b.Context()))
		b.ReportMetric(float64((cpuTime(b)-before).Microseconds())/float64(b.N), unit)
	}
	renderAll := func(title func(int) string) func() {
		return func() {
			for i := range b.N {
				record(shopPage(i, title(i)))
			}
		}
	}
	ownTitle := func(i int) string { return fmt.Sprint("Kettle ", i) }
	timed("µs/new", renderAll(ownTitle))
	b.ReportMetric(float64(n.number("SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"))/float64(b.N), "bytes/page")
	timed("µs/unchanged", renderAll(ownTitle))
	timed("µs/link-breaks", func() { record(audit.Facts{URL: base + "/category/1", Status: 404}) })
	timed("µs/one-title", renderAll(func(int) string { return "Kettles" }))
	b.ReportMetric(0, "ns/op")
}
