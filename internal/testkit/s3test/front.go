package s3test

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/pagekiln/pagekiln/internal/config"
)

// Front is a Server on loopback, behind whatever faults a test puts in the way.
type Front struct {
	*Server
	URL        string
	BodiesSent atomic.Int64 // uploads of a page's body that got through

	requests atomic.Int64
	meddler  atomic.Pointer[Meddler]
}

// Meddler may answer the nth request in the place of the server.
type Meddler func(n int64, w http.ResponseWriter, r *http.Request) (answered bool)

// Listen returns a Front that ends with the test.
func Listen(t testing.TB) *Front {
	f := &Front{Server: Start(t)}
	f.Mend()
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if (*f.meddler.Load())(f.requests.Add(1), w, r) {
			return
		}
		if r.Method == http.MethodPut && strings.HasSuffix(r.URL.Path, ".body") {
			f.BodiesSent.Add(1)
		}
		f.ServeHTTP(w, r)
	}))
	t.Cleanup(server.Close)
	f.URL = server.URL
	return f
}

// Use points a configuration at the bucket, under the prefix "site".
func (f *Front) Use(c *config.Config) {
	c.Fallback.S3 = config.S3{Endpoint: f.URL, Bucket: Bucket, Region: "us-east-1", Prefix: "site", AccessKey: AccessKey, SecretKey: SecretKey}
}

// Meddle takes the place of any earlier fault.
func (f *Front) Meddle(m Meddler) { f.meddler.Store(&m) }

// Mend ends the fault.
func (f *Front) Mend() { f.Gate(func(*http.Request) bool { return true }) }

// Gate breaks the connection of each request that does not pass.
func (f *Front) Gate(passes func(*http.Request) bool) {
	f.Meddle(func(_ int64, _ http.ResponseWriter, r *http.Request) bool {
		if !passes(r) {
			panic(http.ErrAbortHandler)
		}
		return false
	})
}

// Break breaks every connection.
func (f *Front) Break() { f.Gate(func(*http.Request) bool { return false }) }

// FailAll answers every request with fail.
func (f *Front) FailAll(fail http.HandlerFunc) {
	f.Meddle(func(_ int64, w http.ResponseWriter, r *http.Request) bool { fail(w, r); return true })
}

// FailNext answers one request with fail.
func (f *Front) FailNext(fail http.HandlerFunc) {
	next := f.requests.Load() + 1
	f.Meddle(func(n int64, w http.ResponseWriter, r *http.Request) bool {
		if n == next {
			fail(w, r)
		}
		return n == next
	})
}

// Refusal answers with one of S3's errors.
func Refusal(status int, code string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		w.WriteHeader(status)
		fmt.Fprintf(w, "<Error><Code>%s</Code></Error>", code)
	}
}

// Cost returns the number of requests that arrive during do.
func (f *Front) Cost(do func()) int64 {
	before := f.requests.Load()
	do()
	return f.requests.Load() - before
}
