package verify

import (
	"context"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/crawlertest"
)

const day = 24 * time.Hour

// operator answers fetches from memory, so that tests can run on synctest's clock.
type operator struct {
	mu      sync.Mutex
	status  int // 0 hangs; a redirect's body is also its Location
	body    string
	fetches int
}

func (o *operator) answer(status int, body string) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.status, o.body = status, body
}

func (o *operator) publish(prefixes ...string) {
	o.answer(http.StatusOK, crawlertest.ListJSON(prefixes...))
}

// fetchesIn lets time pass, and counts the fetches since the last call.
func (o *operator) fetchesIn(d time.Duration) int {
	time.Sleep(d)
	synctest.Wait()
	o.mu.Lock()
	defer o.mu.Unlock()
	n := o.fetches
	o.fetches = 0
	return n
}

func (o *operator) RoundTrip(r *http.Request) (*http.Response, error) {
	o.mu.Lock()
	o.fetches++
	status, body := o.status, o.body
	o.mu.Unlock()
	if status == 0 {
		<-r.Context().Done()
		return nil, context.Cause(r.Context())
	}
	return &http.Response{StatusCode: status, Header: http.Header{"Location": {body}}, Body: io.NopCloser(strings.NewReader(body))}, nil
}

// withOperator starts a verifier of one list. With no prefixes, fetches of it hang.
func withOperator(t *testing.T, folder string, prefixes ...string) (*fixture, *operator) {
	f, o := newFixture(t, folder), &operator{}
	if len(prefixes) > 0 {
		o.publish(prefixes...)
	}
	f.transport = o
	f.apply(listed("https://operator.test/bots.json"))
	o.fetchesIn(0)
	return f, o
}

func TestListIsRefreshedDaily(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		f, o := withOperator(t, "", "192.0.2.0/24")
		o.publish("198.51.100.0/24")
		if early, due := o.fetchesIn(21*time.Hour), o.fetchesIn(6*time.Hour); early != 0 || due != 1 {
			t.Errorf("%d fetches in 21 hours, and %d in the next 6", early, due)
		}
		f.want("198.51.100.1", verified)
		f.want("192.0.2.1", impostor)
		o.fetchesIn(0)
		f.Apply(Settings{})
		if n := o.fetchesIn(3 * day); n != 0 {
			t.Errorf("%d fetches after it was turned off", n)
		}
	})
}

func TestUnlistedAddressHasTheListFetchedHourlyAtMost(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		f, o := withOperator(t, "", "192.0.2.0/24")
		o.publish("192.0.2.0/24", "198.51.100.0/24")
		f.want("198.51.100.1", impostor)
		time.Sleep(61 * time.Minute)
		f.want("198.51.100.1", verified)
		for range 150 {
			f.want("203.0.113.1", impostor)
			time.Sleep(time.Minute)
		}
		if n := o.fetchesIn(0); n != 3 {
			t.Errorf("%d fetches", n)
		}
	})
}

func TestLastGoodListIsKept(t *testing.T) {
	t.Parallel()
	with := func(prefix string) string { return crawlertest.ListJSON("198.51.100.0/24", prefix) }
	for _, c := range []struct {
		status      int
		body, cause string
	}{
		{0, "", "within 30s"},
		{http.StatusForbidden, with("203.0.113.0/24"), "status 403"},
		{http.StatusFound, "http://operator.test/bots.json", "from https to http"},
		{http.StatusOK, "", "not JSON"},
		{http.StatusOK, "<html>Just a moment</html>", "not JSON"},
		{http.StatusOK, with("203.0.113.0/24")[:80], "not JSON"},
		{http.StatusOK, "{}", "has no ipv4Prefix"},
		{http.StatusOK, crawlertest.ListJSON(), "has no ipv4Prefix"},
		{http.StatusOK, with("203.0.113.0/33"), `"203.0.113.0/33" is not an address`},
		{http.StatusOK, with("0.0.0.0/0"), "too wide"},
		{http.StatusOK, with("128.0.0.0/1"), "too wide"},
		{http.StatusOK, with("2000::/12"), "too wide"},
		{http.StatusOK, with("::ffff:0:0/96"), "too wide"},
	} {
		synctest.Test(t, func(t *testing.T) {
			f, o := withOperator(t, "", "192.0.2.0/24")
			o.answer(c.status, c.body)
			o.fetchesIn(30 * time.Hour)
			if got := f.Sources()[0]; !strings.Contains(got.Error, c.cause) || got.Entries != 1 || f.logged("level=WARN") != 1 {
				t.Errorf("want %q once, and got %+v and the log: %s", c.cause, got, &f.log)
			}
			f.want("192.0.2.1", verified)
			f.want("198.51.100.1", impostor)
		})
	}
}

func TestOversizedAnswerIsRefused(t *testing.T) {
	t.Parallel()
	f, signer := newFixture(t, ""), closing(t, crawlertest.NewSigner())
	signer.Answer(http.StatusOK, signer.Directory()+strings.Repeat(" ", 256<<10))
	f.apply(signedBy(signer.URL))
	f.settle()
	if got := f.Sources()[0]; got.Error != "the answer is larger than 256 KiB" || got.Entries != 0 {
		t.Errorf("got %+v", got)
	}
}

func TestFailingListIsRetriedAndGoesStale(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		f, o := withOperator(t, "", "192.0.2.0/24")
		o.answer(http.StatusInternalServerError, "")
		time.Sleep(2 * time.Hour)
		f.want("198.51.100.1", impostor) // sets off a fetch; the retries come after about 10, 30, 70 and 150 s
		if n := o.fetchesIn(100 * time.Second); n != 4 {
			t.Errorf("%d tries in 100 s", n)
		}
		o.fetchesIn(2 * day)
		if n := o.fetchesIn(day); n < 21 || n > 27 {
			t.Errorf("%d tries on the third day", n)
		}
		f.want("192.0.2.1", verified)
		f.want("198.51.100.1", unknown)
		if !f.Sources()[0].Stale {
			t.Error("it is not shown as stale")
		}

		o.publish("192.0.2.0/24")
		o.fetchesIn(2 * time.Hour)
		f.want("198.51.100.1", impostor)
		if got := f.Sources()[0]; got.Stale || got.Error != "" || f.logged("level=WARN") != 1 || f.logged("level=INFO") != 1 {
			t.Errorf("got %+v and the log: %s", got, &f.log)
		}
	})
}

func TestMuchShorterListIsTakenAfterTwoDays(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		f, o := withOperator(t, "", "192.0.2.1", "192.0.2.2", "192.0.2.3")
		o.publish("192.0.2.4")
		time.Sleep(47 * time.Hour)
		f.want("192.0.2.1", verified)
		f.want("192.0.2.4", unknown)
		f.want("192.0.2.5", impostor)
		if got := f.Sources()[0].Error; !strings.Contains(got, "from 3 entries to 1") {
			t.Errorf("the error is %q", got)
		}
		time.Sleep(3 * time.Hour)
		f.want("192.0.2.1", impostor)
		f.want("192.0.2.4", verified)
	})
}

func TestSavedListKeepsItsAge(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		folder := t.TempDir()
		f, _ := withOperator(t, folder, "192.0.2.0/24")
		f.Close()
		time.Sleep(4 * day)
		f, _ = withOperator(t, folder)
		f.want("192.0.2.1", verified)
		f.want("198.51.100.1", unknown)
	})
}

func TestListSavedInTheFutureCannotSayNo(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	synctest.Test(t, func(t *testing.T) {
		time.Sleep(365 * day)
		withOperator(t, folder, "192.0.2.0/24")
	})
	synctest.Test(t, func(t *testing.T) { // its clock starts anew
		f, _ := withOperator(t, folder)
		f.want("192.0.2.1", verified)
		f.want("198.51.100.1", unknown)
	})
}

func TestUnwritableFolderIsLoggedOnce(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		file := filepath.Join(t.TempDir(), "file")
		testkit.Must(t, os.WriteFile(file, nil, 0o600))
		f, o := withOperator(t, filepath.Join(file, "crawlers"), "192.0.2.0/24")
		if n := o.fetchesIn(3 * day); n < 2 || f.logged("cannot save") != 1 {
			t.Errorf("%d fetches, and the log: %s", n, &f.log)
		}
		f.want("192.0.2.1", verified)
	})
}

func TestAwaitCountsFromTheStartOfTheFetch(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		f, _ := withOperator(t, "")
		time.Sleep(300 * time.Millisecond)
		for _, want := range []time.Duration{700 * time.Millisecond, 0} {
			began := time.Now()
			if got := f.Await(f.from("192.0.2.1")); got != (Result{f.bot, unknown, true}) || time.Since(began) != want {
				t.Errorf("got %+v after %v, want unknown after %v", got, time.Since(began), want)
			}
		}
	})
}
