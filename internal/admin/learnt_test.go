package admin_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/gatewaytest"
)

func TestARequestThatNeverEndsIsShown(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.Config.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/wait/7" {
			<-r.Context().Done()
			return
		}
		fmt.Fprint(w, `<!doctype html><h1>A page that is whole</h1><script>fetch('/wait/7?t=' + Date.now())</script>`)
	})
	g := gatewaytest.StartProcess(t, s.host()+"render: {timeout: 1s}")
	const pattern = "http://example.com/wait/*"
	visits := 0
	testkit.Eventually(t, "the request to be learnt", func() bool {
		visits++
		g.Get(fmt.Sprint("/", visits), "Host: example.com", "User-Agent: "+gatewaytest.Googlebot)
		return strings.Contains(g.Admin("/status", "").Body, `"endless_requests":[{"host_id":1,"pattern":"`+pattern+`","kind":"hangs"`)
	})
	contains(t, run(t, g, "", "status"), "host 1: "+pattern+" hangs")
	contains(t, gatewaytest.Do(http.MethodGet, "http://"+g.AdminAddr+"/metrics", "").Body, "\npagekiln_endless_requests 1\n")
	d := openDashboard(t, g.AdminAddr)
	d.logIn(gatewaytest.AdminKey)
	d.shows(pattern)
}
