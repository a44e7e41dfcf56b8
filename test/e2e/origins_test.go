package e2e

import (
	"encoding/json"
	"encoding/pem"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httptrace"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/pagekiln/pagekiln/internal/admin"
	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/gatewaytest"
)

// socketSite serves on a Unix socket, and returns it as an origin.
func socketSite(t *testing.T, handler http.HandlerFunc) string {
	l, err := net.Listen("unix", testkit.SocketPath(t))
	testkit.Must(t, err)
	s := &httptest.Server{Listener: l, Config: &http.Server{Handler: handler}}
	s.Start()
	t.Cleanup(s.Close)
	return "unix:" + l.Addr().String()
}

func serversOf(t *testing.T, g *gatewaytest.Gateway) []admin.Server {
	var status admin.Status
	testkit.Must(t, json.Unmarshal([]byte(g.Admin("/status", "").Body), &struct{ Data *admin.Status }{&status}))
	return status.Hosts[0].Servers
}

func TestAServerOfTwoRestartsAndVisitorsDoNotNotice(t *testing.T) {
	t.Parallel()
	page := answer(200, "page", optIn)
	first, second := newSite(t, page), socketSite(t, page)
	g := gatewaytest.Start(t, proxied(fmt.Sprintf("[%q, %q]", first.URL, second), "mode: opt_in"))
	promote(t, g, "/kept", "page")
	post := func() {
		want(t, g.Do("POST", "/form", ""), 200, "bypass bypass", "page")
	}

	first.stop()
	testkit.Eventually(t, "the first server being down", func() bool {
		wantText(t, g.Get("/any", "Authorization: Basic eA=="), 200, "page")
		return serversOf(t, g.Gateway)[0].State == "down"
	})
	post()
	want(t, g.Get("/kept"), 200, "bypass_cache hit", "page")
	out, err := exec.Command(gatewaytest.Binary(t), "status", "--admin", g.AdminAddr, "--key", gatewaytest.AdminKey).CombinedOutput()
	if text := string(out); err != nil || !strings.Contains(text, first.URL+" down since") || !strings.Contains(text, second+" up since") {
		t.Errorf("status: %v: %s", err, out)
	}

	first.revive(t)
	before := len(first.asked("/form"))
	testkit.Eventually(t, "a request at the first server", func() bool { post(); return len(first.asked("/form")) > before })
	want(t, g.Get("/kept"), 200, "bypass bypass", "page") // it may have a new release
	logged := g.Log()
	if strings.Count(logged, "origin is down") != 1 || strings.Count(logged, "is up again") != 1 || strings.Contains(logged, "gave no answer") {
		t.Errorf("the log: %s", logged)
	}
}

func TestARenderUsesTheServerThatIsUp(t *testing.T) {
	t.Parallel()
	origin := fmt.Sprintf(`["http://%s", %q]`, gatewaytest.FreeAddr(t), socketSite(t, newApp(t).serve))
	g := gatewaytest.Start(t, rendering(origin, "verify: 0"))
	wantDrawn(t, g.Get("/", asBot), "rendered new", "v1")
	if servers := serversOf(t, g.Gateway); servers[0].State != "down" || servers[1].State != "up" {
		t.Errorf("the render's requests left the servers as %+v", servers)
	}
}

func TestAReloadReadsTheOriginsCertificatesAgain(t *testing.T) {
	t.Parallel()
	s := httptest.NewUnstartedServer(answer(200, "secure"))
	s.Config.ErrorLog = log.New(io.Discard, "", 0)
	s.StartTLS()
	defer s.Close()
	dir := t.TempDir()
	ca := filepath.Join(dir, "cert.pem")
	yaml := proxied(s.URL, "") + "    origin_ca_file: " + ca
	writeCertificate(t, dir)
	g := gatewaytest.Start(t, yaml)
	wantText(t, g.Get("/"), 502, "origin")
	reload := func(status int) {
		t.Helper()
		testkit.Must(t, g.Node.Reload(g.Parse(yaml)))
		wantText(t, g.Get("/"), status, "")
	}

	testkit.Must(t, os.WriteFile(ca, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: s.Certificate().Raw}), 0o600))
	reload(200)
	testkit.Must(t, os.WriteFile(ca, []byte("half written"), 0o600))
	if reload(200); !strings.Contains(g.Log(), "holds no PEM certificate") {
		t.Errorf("the log: %s", g.Log())
	}
	writeCertificate(t, dir)
	reload(502) // although a connection was open
}

func TestTheOriginAnswersExpect(t *testing.T) {
	t.Parallel()
	s := newSite(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/refused" {
			http.Error(w, "too large", http.StatusRequestEntityTooLarge)
			return
		}
		body, _ := io.ReadAll(r.Body) // the test compares what came
		fmt.Fprintf(w, "%q %s", r.Header.Get("Expect"), body)
	})
	// put also reports whether the visitor was asked for the body. It waits for that.
	put := func(g *gatewaytest.Local, path string) (r gatewaytest.Reply, continued bool) {
		var got100 atomic.Bool
		ctx := httptrace.WithClientTrace(t.Context(), &httptrace.ClientTrace{Got100Continue: func() { got100.Store(true) }})
		r = g.Send(g.Request("PUT", path, strings.NewReader("hi"), "Expect: 100-continue").WithContext(ctx))
		return r, got100.Load()
	}
	for setting, seen := range map[string]string{"": `"100-continue" hi`, "    forward_expect: false": `"" hi`} {
		g := gatewaytest.Start(t, proxied(s.URL, "")+setting)
		r, continued := put(g, "/")
		if want(t, r, 200, "bypass bypass", seen); !continued {
			t.Error("no 100 came before the body")
		}
		if setting == "" {
			r, _ = put(g, "/refused") // a slow origin is not waited for, so a 100 may come
			wantText(t, r, 413, "too large")
		}
	}
}

func TestAVisitorWhoLeavesEndsTheOriginsRequest(t *testing.T) {
	t.Parallel()
	ended := make(chan string, 2)
	finish, release := held(t, func(_ http.ResponseWriter, r *http.Request) { ended <- fmt.Sprint(r.URL.Path, " ", r.Context().Err()) })
	s := newSite(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/kept" {
			finish(w, r)
			return
		}
		<-r.Context().Done()
		ended <- r.URL.Path
	})
	abandon(t, gatewaytest.Start(t, proxied(s.URL, "")+"    ignore_client_abort: true"), s, "POST", "/kept")
	g := gatewaytest.Start(t, proxied(s.URL, ""))
	abandon(t, g, s, "POST", "/dropped")
	first := <-ended
	release()
	if second := <-ended; first != "/dropped" || second != "/kept <nil>" {
		t.Errorf("at the origin, the requests ended as %q and %q", first, second)
	}
	if strings.Contains(g.Log(), "origin") {
		t.Errorf("the log blames the origin: %s", g.Log())
	}
}
