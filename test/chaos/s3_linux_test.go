package chaos

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
)

// oddErrors fails one request in 20 while it is on, as S3 does now and then.
type oddErrors struct {
	on         atomic.Bool
	seen, made atomic.Int64
}

func (o *oddErrors) around(s3 http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !o.on.Load() || o.seen.Add(1)%20 != 0 {
			s3.ServeHTTP(w, r)
			return
		}
		_, _ = io.Copy(io.Discard, r.Body)
		status, code := http.StatusServiceUnavailable, "SlowDown"
		if o.made.Add(1)%2 == 0 {
			status, code = http.StatusInternalServerError, "InternalError"
		}
		w.WriteHeader(status)
		fmt.Fprintf(w, "<Error><Code>%s</Code></Error>", code)
	})
}

func withOddErrors(w *world, hold func()) {
	w.oddErrors.on.Store(true)
	defer w.oddErrors.on.Store(false)
	for _, count := range []int{20, 10_000} {
		urls := make([]string, count)
		for i := range urls {
			urls[i] = fmt.Sprintf(`"http://127.0.0.1/absent/%d"`, i)
		}
		body := fmt.Sprintf(`{"host_id": 1, "urls": [%s]}`, strings.Join(urls, ","))
		if status := w.gateway.Admin("/internal/cache/invalidate", body).Status; status != http.StatusOK {
			w.t.Errorf("a purge of %d URLs got %d", count, status)
		}
	}
	hold()
}
