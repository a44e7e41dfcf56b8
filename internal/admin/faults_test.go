package admin

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/pagekiln/pagekiln/cdp"
	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/page"
	"github.com/pagekiln/pagekiln/internal/recache"
	"github.com/pagekiln/pagekiln/internal/telemetry"
)

func TestAFaultEndsOneRequestAndShowsNoSecret(t *testing.T) {
	const secret = "the-render-key"
	cfg, err := config.Parse("c.yaml", []byte("roles: [gateway]\nhosts: [{id: 1, domain: h, render_key: "+secret+"}]"))
	if err != nil {
		t.Fatal(err)
	}
	cfg.Storage.StatePath = t.TempDir()
	current := func() *config.Config { return cfg }
	var log bytes.Buffer
	recorder, err := telemetry.New(telemetry.Options{Config: cfg, Console: &log})
	if err != nil {
		t.Fatal(err)
	}
	defer recorder.Close()
	scheduler := recache.New(recache.Options{Config: current, Log: recorder.Logger()})
	defer scheduler.Close()
	api := New(Options{
		Config: current, Key: "key", Scheduler: scheduler, Telemetry: recorder, Pool: func() cdp.Stats { return cdp.Stats{} },
		Origin: func(_ context.Context, _ *config.Host, url string) (int, page.Header, io.ReadCloser, error) {
			if strings.HasSuffix(url, "/panic") {
				panic("broken by " + secret)
			}
			return 0, nil, nil, errors.New("no use for " + secret)
		},
	})
	defer api.Close()

	for _, c := range []struct {
		path, says string
		status     int
	}{{"/panic", `"success":false`, http.StatusInternalServerError}, {"/error", "no use for [hidden]", http.StatusBadGateway}} {
		w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/internal/cache/origin?url=http://h"+c.path, nil)
		r.Header.Set(KeyHeader, "key")
		api.ServeHTTP(w, r)
		if body := w.Body.String(); w.Code != c.status || !strings.Contains(body, c.says) || strings.Contains(body, secret) {
			t.Errorf("%s: got %d %s", c.path, w.Code, body)
		}
	}
	if !strings.Contains(log.String(), "broken by [hidden]") {
		t.Errorf("the log holds %s", &log)
	}
}
