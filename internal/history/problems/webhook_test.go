package problems

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/pagekiln/pagekiln/internal/audit"
	"github.com/pagekiln/pagekiln/internal/testkit"
)

const withWebhook = oneHost + "problems: {webhook: 'http://127.0.0.1:1/a-secret'}\n"

// hook stands in for the network, which a synctest bubble cannot wait for.
type hook struct {
	mu     sync.Mutex
	status int // 0: the connection fails
	tries  int
	kinds  []audit.Kind // of the announcements that it has taken
}

func (h *hook) use(o *Options) { o.transport = h }

func (h *hook) RoundTrip(r *http.Request) (*http.Response, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.tries++
	var a announcement
	err := json.NewDecoder(r.Body).Decode(&a)
	if h.status == 0 || err != nil {
		return nil, http.ErrServerClosed
	}
	if h.status == http.StatusOK {
		h.kinds = append(h.kinds, a.Group.Kind)
	}
	return &http.Response{StatusCode: h.status, Body: http.NoBody}, nil
}

// answer sets the status, and returns the number of tries so far.
func (h *hook) answer(status int) int {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.status = status
	return h.tries
}

// taken waits, and returns what was announced since the last call.
func (h *hook) taken(wait time.Duration) (kinds []audit.Kind) {
	time.Sleep(wait)
	h.mu.Lock()
	defer h.mu.Unlock()
	kinds, h.kinds = h.kinds, nil
	return kinds
}

func TestTheWebhookHearsOfEachGroupOnce(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		h := &hook{status: http.StatusOK}
		n := startNode(t, oneHost, h.use)
		n.render("/old", status(500))
		n.reload(withWebhook + "mute_problems: [render-failed]")
		n.render("/a", html("", ""))
		n.render("/failed", nil)
		same(t, "at first", h.taken(2*time.Second), []audit.Kind{audit.NoTitle})

		n.render("/b", html("", ""))
		n.restart()
		n.render("/a", html("A", ""))
		n.render("/b", html("B", ""))
		time.Sleep(2 * time.Second)
		n.render("/a", html("", ""))
		n.reload(withWebhook)
		same(t, "after a restart, a flap and the end of muting", h.taken(2*time.Second), []audit.Kind{audit.RenderFailed})

		n.render("/a", html("A", ""))
		n.Close()
		time.Sleep(remembered + time.Second)
		n.restart()
		testkit.Must(t, n.Settle(t.Context()))
		n.render("/a", html("", ""))
		same(t, "after a week", h.taken(2*time.Second), []audit.Kind{audit.NoTitle})
	})
}

func TestAnOldProblemIsNewsWhenItIsUnmutedButNotWhenANodeJoins(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		var cluster testCluster
		h := &hook{status: http.StatusOK}
		a := cluster.start(t, "a", withWebhook+"mute_problems: [render-failed]", h.use)
		a.render("/a", nil)
		a.Close()
		time.Sleep(remembered + time.Second)
		a.reload(withWebhook)
		a.restart()
		cluster.set("a", a.Book)
		b := cluster.start(t, "b", withWebhook, h.use)
		same(t, "announced", h.taken(3*time.Second), []audit.Kind{audit.RenderFailed})
		b.expect("/a render-failed")
	})
}

func TestAFailingWebhookIsTriedAgainAndItsURLStaysSecret(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		var log testkit.Buffer
		h := &hook{}
		n := startNode(t, withWebhook, h.use, func(o *Options) { o.Log = slog.New(slog.NewTextHandler(&log, nil)) })
		n.render("/a", nil)
		time.Sleep(20 * time.Second)
		same(t, "tries, after 1, 2, 4, 8 and 16 seconds", h.answer(http.StatusFound), 5)
		same(t, "the failure is logged", strings.Contains(log.String(), "Server closed"), true)
		same(t, "the URL is shown", strings.Contains(log.String()+n.Stats().WebhookWarning, "a-secret"), false)
		time.Sleep(20 * time.Second)
		same(t, "the warning", n.Stats().WebhookWarning, "problems.webhook was not told of a new group: it answered with status 302")
		h.answer(http.StatusOK)
		n.restart()
		same(t, "in the end", h.taken(2*time.Second), []audit.Kind{audit.RenderFailed})
	})
}

func TestAFloodOfGroupsIsAnnouncedSlowlyAndTheWorstFirst(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		h := &hook{status: http.StatusOK}
		n := startNode(t, withWebhook, h.use)
		var many []audit.Problem
		for i := range 2 * postsAtOnce {
			many = append(many, audit.Problem{Kind: audit.ScriptError, Cause: fmt.Sprint(i)})
		}
		testkit.Must(t, n.Record(t.Context(), 1, desktop, time.Now(), audit.Facts{URL: base + "/a", Status: 200}, many))
		same(t, "at once", len(h.taken(5*time.Second)), postsAtOnce)
		n.render("/b", nil)
		same(t, "in the next minute", h.taken(postEvery), []audit.Kind{audit.RenderFailed})
	})
}

func TestAPagesTextIsNoMarkupInAChat(t *testing.T) {
	t.Parallel()
	const hostile = "` <!channel> <@U1> @everyone\n*[x](http://a.test)* &amp;"
	g := Group{Severity: audit.Error, Title: "Titles", Pages: 2, Advice: "Set a <title>.", Examples: []Example{{base + "/@here", hostile}}}
	same(t, "the text", announcementOf("a", g).Text, "pagekiln found a new error: Titles (2 pages so far)\n"+
		"Page: `https://shop.example.com/＠here`\nSeen: `' ‹!channel› ‹＠U1› ＠everyone *[x](http://a.test)* &amp;amp;`\nWhat to do: Set a &lt;title&gt;.")
}
