package admin_test

import (
	"net/http"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/gatewaytest"
)

func TestAlertsPanelsAndManualAgreeWithTheMetrics(t *testing.T) {
	t.Parallel()
	g := gatewaytest.Start(t, newSite(t).host()+expiringCertificate(t)).Gateway
	g.Get("/", "Host: example.com", "User-Agent: "+gatewaytest.Googlebot)
	g.Get("/", "Host: example.com")
	var scrape string
	testkit.Eventually(t, "the last request to be counted, which follows its answer", func() bool {
		scrape = gatewaytest.Do(http.MethodGet, "http://"+g.AdminAddr+"/metrics", "").Body
		return strings.Contains(scrape, "pagekiln_request_reasons_total")
	})
	read := func(name string) string {
		text, err := os.ReadFile("../../" + name)
		if err != nil {
			t.Fatal(err)
		}
		return string(text)
	}
	for _, name := range []string{"deploy/prometheus/alerts.yaml", "deploy/grafana/pagekiln.json"} {
		used := regexp.MustCompile(`pagekiln_\w+`).FindAllString(read(name), -1)
		equal(t, name+" uses metrics", len(used) > 0, true)
		for _, metric := range used {
			if !strings.Contains(scrape, "\n"+metric+"{") && !strings.Contains(scrape, "\n"+metric+" ") {
				t.Errorf("%s uses %s, which is not served", name, metric)
			}
		}
	}
	manual := read("docs/monitoring.md")
	for _, served := range regexp.MustCompile(`# TYPE pagekiln_(\w+)`).FindAllStringSubmatch(scrape, -1) {
		if !strings.Contains(manual, "`"+served[1]+"`") {
			t.Errorf("docs/monitoring.md lacks %s", served[1])
		}
	}
}
