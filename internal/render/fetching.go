package render

import (
	"sync"

	"github.com/pagekiln/pagekiln/cdp"
)

// fetchCounts counts the renders that are fetching their document.
type fetchCounts struct {
	mu        sync.Mutex
	byHost    map[int]int
	byCrawler map[cdp.Claim]int
}

// add changes the counts of a claim's host, and of its crawler on that host, and returns them.
func (f *fetchCounts) add(c cdp.Claim, change int) (ofHost, ofCrawler int) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.byHost == nil {
		f.byHost, f.byCrawler = map[int]int{}, map[cdp.Claim]int{}
	}
	f.byHost[c.Group] += change
	f.byCrawler[c] += change
	ofHost, ofCrawler = f.byHost[c.Group], f.byCrawler[c]
	if ofCrawler == 0 {
		delete(f.byCrawler, c)
	}
	return ofHost, ofCrawler
}
