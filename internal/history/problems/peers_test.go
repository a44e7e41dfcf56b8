package problems

import (
	"os"
	"testing"
	"time"

	"github.com/pagekiln/pagekiln/internal/testkit"
)

func letPull() { time.Sleep(3 * pullInterval) }

func TestEveryNodeGivesTheSameAnswer(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		var cluster testCluster
		a, b := cluster.start(t, "a", oneHost), cluster.start(t, "b", oneHost)
		// Neither has heard of the other's renders when it makes its own.
		a.render("/list", html("", "", "/gone"))
		b.render("/list", nil)
		b.render("/gone", status(404))
		a.render("/mended", html("", ""))
		b.render("/mended", html("Mended", ""))
		letPull()
		a.expect("/list no-title", "/list broken-link", "/list render-failed")
		same(t, "b's answer", b.problems(), a.problems())

		b.render("/list", html("List", ""))
		b.render("/other", html("", ""))
		letPull()
		a.expect("/other no-title")

		// A third node, which learns of the host only later, gets from a what b saw.
		cluster.set("b", nil)
		c := cluster.start(t, "c", "hosts: [{id: 2, domain: other.example.com, render_key: k}]")
		letPull()
		c.reload(oneHost)
		letPull()
		same(t, "c's answer", c.problems(), a.problems())

		quiet := a.number("SELECT max(sequence) FROM renders")
		letPull()
		same(t, "the sequence, while nothing is rendered", a.number("SELECT max(sequence) FROM renders"), quiet)

		testkit.Must(t, os.Remove(a.options.Path))
		a.render("/new", nil)
		letPull()
		a.expect("/other no-title", "/new render-failed")
		c.expect("/other no-title", "/new render-failed")
	})
}

func TestAClockThatIsAheadKeepsNoProblemOpen(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		n := startNode(t, oneHost)
		early := rendered(desktop, "/a", nil)
		early.Time = early.Time.Add(time.Hour)
		n.Add(early)
		n.expect("/a render-failed")
		n.render("/a", html("A", ""))
		n.expect()
	})
}

func TestAReplyThatWouldDamageTheFileIsRefused(t *testing.T) {
	t.Parallel()
	for _, e := range []entry{{facts: "{"}, {own: "{}"}, {failure: "1"}, {links: pageList{1}}} {
		_, err := decodeReply(reply{entries: []entry{e}}.encode())
		same(t, "it is refused", err != nil, true)
	}
}
