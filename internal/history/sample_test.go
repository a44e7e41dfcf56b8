package history

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"
)

// The samples were made on 1 January 2000, which is when a synctest bubble begins.
var samplePeriod = Filter{HostID: 1, From: time.Date(1999, 12, 31, 22, 0, 0, 0, time.UTC), To: time.Date(2000, 1, 1, 1, 0, 0, 0, time.UTC)}

func readSample(name string) []byte { return must(os.ReadFile(filepath.Join("testdata/v1", name))) }

type answers struct {
	Visits    VisitList
	Summary   Summary
	Pages     PageList
	Coverage  Coverage
	Impostors ImpostorList
	Last      LastVisitList
}

func (n *testNode) allAnswers(ctx context.Context) answers {
	return answers{
		must(n.Visits(ctx, samplePeriod, "", 3)), must(n.Summary(ctx, samplePeriod, 2*time.Hour)), must(n.Pages(ctx, samplePeriod, 9)),
		must(n.Coverage(ctx, samplePeriod, 9)), must(n.Impostors(ctx, samplePeriod, 9)), must(n.LastVisits(ctx, samplePeriod)),
	}
}

// sampleCall is a question that one node put to another, and the reply.
type sampleCall struct{ Question, Reply []byte }

func TestVersion1StillOpensAndItsPeersAreUnderstood(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		var calls []sampleCall
		var want answers
		same(t, "reading", errors.Join(json.Unmarshal(readSample("calls.json"), &calls), json.Unmarshal(readSample("answers.json"), &want)), nil)
		cluster, nodes := startCluster(t, "a")
		n := nodes[0]
		n.Close()
		same(t, "copying", errors.Join(os.Mkdir(filepath.Dir(n.path), 0o700), os.WriteFile(n.path, readSample("history.db"), 0o600)), nil)
		cluster.answer("b", func(_ context.Context, question []byte) ([]byte, error) {
			for _, call := range calls {
				if string(call.Question) == string(question) {
					return call.Reply, nil
				}
			}
			return nil, fmt.Errorf("version 1 did not ask %x", question)
		})
		n.start()
		same(t, "answers", n.allAnswers(t.Context()), want)

		n.visit("https://one.test/a")
		n.settle()
		same(t, "rows in the view", n.count(`SELECT count(*) FROM visits WHERE url = 'https://one.test/a' AND user_agent = 'Googlebot/2.1'
			AND time IN ('1999-12-31T23:00:00.000Z', '2000-01-01T00:00:00.000Z') AND took_ms = 1.5 AND cache = 'hit' AND network IS NULL`), 2)
	})
}
