package e2e

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"

	"github.com/pagekiln/pagekiln/internal/testkit/gatewaytest"
)

type zeros struct{}

func (zeros) Read(p []byte) (int, error) {
	clear(p)
	return len(p), nil
}

// BenchmarkGibibyteEachWay fails if streaming adds 64 MiB to the gateway's peak
// memory. The download has no length and may be stored, which is the worst case.
func BenchmarkGibibyteEachWay(b *testing.B) {
	const size = 1 << 30
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if got, _ := io.Copy(io.Discard, r.Body); r.Method == http.MethodGet || got == size {
			answer(200, "", fresh, optIn)(w, r)
			_, _ = io.CopyN(w, zeros{}, size) // the client counts what arrives
		}
	}))
	defer origin.Close()
	for _, mode := range []string{"ttl", "http", "opt_in"} {
		b.Run(mode, func(b *testing.B) {
			g := gatewaytest.StartProcess(b, proxied(origin.URL, "mode: "+mode))
			before := peakMiB(b, g.PID())
			for b.Loop() {
				for method, body := range map[string]io.Reader{"GET": nil, "PUT": io.LimitReader(zeros{}, size)} {
					req, _ := http.NewRequest(method, "http://"+g.Addr, body)
					res, err := http.DefaultClient.Do(req)
					if err != nil {
						b.Fatal(err)
					}
					got, err := io.Copy(io.Discard, res.Body)
					if res.Body.Close(); got != size || err != nil {
						b.Fatalf("%s: %d bytes came back: %v", method, got, err)
					}
				}
			}
			added := peakMiB(b, g.PID()) - before
			if b.ReportMetric(added, "MiB-added"); added >= 64 {
				b.Fatalf("%.0f MiB were added", added)
			}
		})
	}
}

func peakMiB(b *testing.B, pid int) float64 {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	_, rest, _ := strings.Cut(string(status), "VmHWM:")
	var kib float64
	if _, scanErr := fmt.Sscan(rest, &kib); err != nil || scanErr != nil {
		b.Fatal(err, scanErr)
	}
	return kib / 1024
}
