package shardnet

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/redis/rueidis"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/redisconn"
	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/redistest"
)

func TestANodeAnswersTheStoredPingAndRefusesANewerOne(t *testing.T) {
	t.Parallel()
	_, nodes := startNodes(t, 1)
	post := func(data []byte) (int, frame) {
		req, err := http.NewRequest(http.MethodPost, "http://"+nodes[0].members.addr.get()+"/internal/peer", bytes.NewReader(data))
		testkit.Must(t, err)
		req.Close = true
		req.Header.Set("X-Internal-Auth", "secret")
		res, err := http.DefaultClient.Do(req)
		testkit.Must(t, err)
		defer res.Body.Close()
		data, err = io.ReadAll(res.Body)
		testkit.Must(t, err)
		answer, err := decode(data)
		testkit.Must(t, err)
		return res.StatusCode, answer
	}
	stored := sample(t, "ping.frame", nil)
	status, answer := post(stored)
	if got, err := parsePong(answer); status != http.StatusOK || got.id != "a" {
		t.Errorf("got %d, %+v, %v", status, got, err)
	}
	stored[4]++
	status, answer = post(stored)
	if got, _ := parseFailure(answer); status != http.StatusBadRequest || got == nil || !strings.Contains(got.message, "another protocol version") {
		t.Errorf("a newer version: %d, %+v", status, got)
	}
}

// heartbeatAs records a heartbeat in the stored form, as another node would. It is
// dated ahead, so that it stays current however slowly the test runs.
func (n *testNode) heartbeatAs(id string, announcement []byte) error {
	const script = `return redis.call('HSET', 'pagekiln:members', ARGV[1], (redis.call('TIME')[1] + 3600) .. '000 up 1 ' .. ARGV[2])`
	return n.members.redis.Do(n.patient(), func(ctx context.Context, c rueidis.Client) error {
		return c.Do(ctx, c.B().Eval().Script(script).Numkeys(0).Arg(id, string(announcement)).Build()).Error()
	})
}

// bystander is a node that reads the members, but calls none of them.
func bystander(t *testing.T, id string) *testNode {
	conn := redisconn.Open(config.Redis{Addr: redistest.Start(t).Addr}, nil)
	t.Cleanup(conn.Close)
	addr := new(ownAddress)
	addr.known.Store(new("127.0.0.1:1"))
	return &testNode{t: t, Cluster: &Cluster{members: &membership{redis: conn, addr: addr, self: Member{ID: id, Since: time.Now().Round(0)}}}}
}

func TestAStoredMemberIsSeenAndANewerOneOnlyKeepsItsName(t *testing.T) {
	t.Parallel()
	n, stored := bystander(t, "mine"), sample(t, "member", nil)
	newer := append([]byte{stored[0] + 1}, stored[1:]...)
	testkit.Must(t, errors.Join(n.heartbeatAs("a", stored), n.heartbeatAs("newer", newer)))
	seen, _, err := n.members.announce(n.patient(), "")
	if _, listed := seen["newer"]; listed || !reflect.DeepEqual(seen["a"].Member, sampleMember) {
		t.Errorf("got %+v, %v", seen, err)
	}

	// Its age is what tells a starting node whether to wait or to give up.
	testkit.Must(t, n.heartbeatAs("mine", newer))
	var inUse *nameInUseError
	if err := n.members.heartbeat(n.patient()); !errors.As(err, &inUse) || inUse.ID != "mine" || inUse.age == 0 {
		t.Errorf("with its name in use: %v", err)
	}
}

func TestTheNameOfALockStaysAsItIs(t *testing.T) {
	if got := redisconn.LockKey(sampleRef.Key); got != "pagekiln:lock:1:2:0123456789abcdef" {
		t.Errorf("got %s", got)
	}
}

func TestAPatientJobIsStillRenderedByANodeOfTheFirstRelease(t *testing.T) {
	t.Parallel()
	old := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		request, _ := readFrame(r.Body, r.ContentLength, 1<<16)
		answer, known := map[kind]frame{kindPing: pong{id: "old"}.frame(), kindJob: sampleFrames["snapshot"]}[request.kind]
		if !known {
			answer = (&failure{http.StatusBadRequest, "that is no request"}).frame()
		}
		_, _ = w.Write(bytesOf(answer))
	}))
	t.Cleanup(old.Close)
	redis, nodes := startNodes(t, 1)
	a := nodes[0]
	member := Member{Addr: old.Listener.Addr().String(), Tabs: 100}
	testkit.Must(t, a.heartbeatAs("old", []byte(member.encode())))
	a.awaitMembers("aold")
	job := page.Job{Host: 1, Dim: 1, URL: "https://example.com/", Crawler: "Googlebot", Patient: true, Visible: true}
	if got, err := a.Render(t.Context(), a.cfg, job); !reflect.DeepEqual(got, sampleSnapshot) {
		t.Errorf("got %+v, %v", got, err)
	}
	if _, err := a.Ask(t.Context(), "old", nil); err == nil || !strings.Contains(err.Error(), "keeps no history") {
		t.Errorf("a question: got %v", err)
	}

	startNode(t, redis.Addr, "b", withPool(1, func(context.Context, string, page.Job) (*page.Snapshot, error) {
		return &page.Snapshot{Visible: "text"}, nil
	}))
	a.awaitMembers("abold")
	for range 10 { // the choice among idle nodes is random
		if got, err := a.Render(t.Context(), a.cfg, job); err != nil || got.Visible != "text" {
			t.Fatalf("beside a newer node: got %+v, %v", got, err)
		}
	}
}
