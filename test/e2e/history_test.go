package e2e

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/pagekiln/pagekiln/internal/history"
	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/gatewaytest"
	"github.com/pagekiln/pagekiln/internal/testkit/redistest"
)

func visits(t *testing.T, g *gatewaytest.Gateway) history.VisitList {
	t.Helper()
	r := g.Admin("/internal/visits", "")
	wantText(t, r, 200, "items")
	var answer struct{ Data history.VisitList }
	testkit.Must(t, json.Unmarshal([]byte(r.Body), &answer))
	return answer.Data
}

func claimOf(v history.Visit) string { return v.Crawler + " " + string(v.Verdict) }

// awaitVisit returns the visit whose URL has this end. It is recorded a moment after its answer has left.
func awaitVisit(t *testing.T, g *gatewaytest.Gateway, urlEnd string) (found history.Visit) {
	t.Helper()
	testkit.Eventually(t, "a visit to "+urlEnd, func() bool {
		for _, v := range visits(t, g).Items {
			if strings.HasSuffix(v.URL, urlEnd) {
				found = v
				return true
			}
		}
		return false
	})
	return found
}

func TestTheHistoryOutlastsAStopAndHoldsNothingOfPeople(t *testing.T) {
	t.Parallel()
	origin, list := newSite(t, answer(404, "gone")), newList(t)
	yaml := proxied(origin.URL, "") + behindProxy + verifying(list, "", "budgets: {GPTBot: block}")
	g := gatewaytest.Start(t, yaml)
	awaitLists(t, g)
	before := len(visits(t, g.Gateway).Items)
	g.Get("/a-persons-page", asPerson, "X-Forwarded-For: 198.51.100.77")
	g.Get("/real", asBot, fromListed, "Cookie: session=a-secret")
	g.Get("/fake", asBot, fromUnlisted)
	g.Get("/blocked", asGPTBot)
	g.Restart(yaml)

	var got []string
	all := visits(t, g.Gateway).Items
	for _, v := range all[:len(all)-before] {
		got = append(got, fmt.Sprintln(v.URL[strings.LastIndex(v.URL, "/"):], claimOf(v), v.Status, v.Source, v.Network))
	}
	slices.Sort(got)
	if want := "/blocked GPTBot unknown 403 gateway \n/fake Googlebot impostor 404 bypass 203.0.113.0/24\n/real Googlebot verified 404 bypass \n"; strings.Join(got, "") != want {
		t.Errorf("got %q, want %q", got, want)
	}
	g.Node.Close()
	file, err := os.ReadFile(filepath.Join(g.Dir, "state", "history.db"))
	testkit.Must(t, err)
	for text, held := range map[string]bool{"/real": true, "a-persons-page": false, "Firefox": false, "198.51.100": false, "a-secret": false, "192.0.2.10": false, "203.0.113.9": false} {
		if bytes.Contains(file, []byte(text)) != held {
			t.Errorf("whether the file holds %q: want %v", text, held)
		}
	}
}

func TestAnyNodeAnswersForAllAndSaysWhichDidNot(t *testing.T) {
	t.Parallel()
	redis, origin := redistest.Start(t), newSite(t, answer(200, "page"))
	start := func(id string) *gatewaytest.Local {
		return gatewaytest.Start(t, proxied(origin.URL, "")+fmt.Sprintf("eg_id: %s\nredis: {addr: %q}\ninternal: {listen: %q, auth_key: %s}",
			id, redis.Addr, gatewaytest.FreeAddr(t), gatewaytest.AdminKey))
	}
	a, b := start("a"), start("b")
	a.Get("/at-a", asBot)
	b.Get("/at-b", asGPTBot)
	if atB, atA := awaitVisit(t, a.Gateway, "/at-b"), awaitVisit(t, b.Gateway, "/at-a"); atB.Node != "b" || atB.Crawler != "GPTBot" || atA.Node != "a" {
		t.Errorf("got %+v and %+v", atB, atA)
	}
	b.Node.Close()
	if list := visits(t, a.Gateway); len(list.Items) != 1 || len(list.Missing) != 1 || list.Missing[0].ID != "b" {
		t.Errorf("without b: got %+v", list)
	}
}
