package problems

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pagekiln/pagekiln/internal/audit"
	"github.com/pagekiln/pagekiln/internal/testkit"
)

func TestPagesAreForgottenAfterKeep(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		n := startNode(t, oneHost+"problems: {keep: 10s}")
		n.render("/gone", status(404))
		n.render("/old", html("", "", "/gone"))
		time.Sleep(6 * time.Second)
		n.render("/new", html("", "", "/gone"))
		time.Sleep(6 * time.Second)
		n.expect("/new no-title")
		time.Sleep(6 * time.Second)
		same(t, "rows left", n.number("SELECT (SELECT count(*) FROM renders) + (SELECT count(*) FROM groups) + (SELECT count(*) FROM problems) + (SELECT count(*) FROM due)"), 0)
	})
}

// junkPage has links and a problem that no other page has.
func junkPage(i, links int) (audit.Facts, []audit.Problem) {
	facts := audit.Facts{URL: fmt.Sprint(base, "/junk/", i), Status: 200, IsHTML: true}
	for link := range links {
		facts.Links = append(facts.Links, fmt.Sprint(base, "/", i, "/", link))
	}
	return facts, []audit.Problem{{Kind: audit.ScriptError, Cause: fmt.Sprint(i)}}
}

func TestJunkPagesStayWithinMaxSize(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		const maxSize = 1 << 20
		n := startNode(t, oneHost+"problems: {max_size: 1MiB}")
		for i := range *junkPages {
			time.Sleep(time.Millisecond)
			facts, own := junkPage(i, 500)
			testkit.Must(t, n.Record(t.Context(), 1, desktop, time.Now(), facts, own))
			if n.Stats().Bytes > maxSize {
				t.Fatalf("after %d pages the files have %d bytes", i, n.Stats().Bytes)
			}
		}
		var kept []string
		for _, p := range n.problems() {
			kept = append(kept, p.Cause)
		}
		same(t, "the first, the last and many are kept", []bool{slices.Contains(kept, "0"), slices.Contains(kept, fmt.Sprint(*junkPages-1)), len(kept) > 20}, []bool{false, true, true})
	})
}

var junkPages = flag.Int("junk-pages", 50, "how many pages are written to a small file")

func TestAFullQueueDropsRendersAndCountsThem(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		n := startNode(t, oneHost)
		release := make(chan struct{})
		n.jobs <- func() { <-release }
		large := status(404)
		large.Markdown = make([]byte, maxQueuedBytes/2)
		for range 3 {
			n.Add(rendered(desktop, "/a", large))
		}
		close(release)
		n.expect()
		n.Add(rendered(desktop, "/a", large))
		n.expect()
		same(t, "checked and dropped", []uint64{n.Stats().Checked, n.Stats().Dropped}, []uint64{3, 1})
	})
}

func TestAFileThatCannotBeUsedShowsInStats(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		n := startNode(t, oneHost)
		run := func(script string) {
			testkit.Must(t, n.change(t.Context(), func(f *file) { f.Script(script) }))
			n.restart()
		}
		n.render("/lost", nil)
		run("UPDATE renders SET failure = '{'")
		n.renderIn(mobile, "/lost", html("", ""))
		n.render("/a", nil)
		n.expect("/a render-failed", "/lost no-title")
		same(t, "the warning names the damaged file", strings.Contains(n.Stats().Warning, "problems.db.damaged"), true)

		run("PRAGMA user_version = 2")
		before := must(os.ReadFile(n.options.Path))
		n.Add(rendered(desktop, "/b", nil))
		same(t, "Settle fails", n.Settle(t.Context()) != nil, true)
		_, err := n.Counts(t.Context())
		same(t, "the version is named", strings.Contains(n.Stats().Warning, "format 2") && strings.Contains(fmt.Sprint(err), "format 2"), true)
		same(t, "dropped", n.Stats().Dropped, 1)
		n.Close()
		same(t, "the file is as it was", slices.Equal(must(os.ReadFile(n.options.Path)), before), true)
	})
}

// samplePeer replies as a node of version 1 did.
type samplePeer struct{ Question, Reply []byte }

func (samplePeer) Others() []string { return []string{"old"} }

func (p samplePeer) Ask(_ context.Context, _ string, question []byte) ([]byte, error) {
	if !slices.Equal(question, p.Question) {
		return nil, errors.New("version 1 did not ask that")
	}
	return p.Reply, nil
}

// The samples were made on 1 January 2000, which is when a synctest bubble begins.
func TestVersion1StillOpensAndItsPeersAreUnderstood(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		sample := func(name string) []byte { return must(os.ReadFile(filepath.Join("testdata/v1", name))) }
		var peer samplePeer
		testkit.Must(t, json.Unmarshal(sample("call.json"), &peer))
		fromFile := startNode(t, oneHost, func(o *Options) { testkit.Must(t, os.WriteFile(o.Path, sample("problems.db"), 0o600)) })
		fromPeer := startNode(t, oneHost, func(o *Options) { o.Peers = peer })
		letPull()
		for _, n := range []*testNode{fromFile, fromPeer} {
			n.expect("/a no-title", "/a render-failed", "/a broken-link")
			same(t, "since", n.problems()[1].Since, time.Date(2000, 1, 1, 0, 0, 0, 1e6, time.UTC))
			n.render("/gone", html("Back", ""))
			n.expect("/a no-title", "/a render-failed")
		}
	})
}
