package e2e

import (
	"os/exec"
	"slices"
	"strings"
	"testing"
)

// layers lists the packages from the bottom up, as docs/architecture.md does. A
// package imports from the layers below its own, and from its own folder.
var layers = [][]string{
	{"page", "pattern", "textfile", "urlkey", "netguard", "socket", "work", "boltguard"},
	{"wire", "crawler", "codec", "content", "sitemap", "yamlfile", "varnish"},
	{"config", "audit"},
	{"telemetry", "redisconn", "demo"},
	{"cdp", "store", "certs", "history"},
	{"policy", "origin", "purger", "changes"},
	{"render", "shardnet"},
	{"fill"},
	{"recache", "gateway", "siteaudit"},
	{"fastpath", "admin"},
	{"node"},
	{"testkit"},
	{"cmd", "bench", "loadtest", "tools", "test"},
}

func TestImportsRunOneWay(t *testing.T) {
	t.Parallel()
	const module = "github.com/pagekiln/pagekiln/"
	out, err := exec.Command("go", "list", "-f", `{{.ImportPath}} {{join .Imports " "}}`, module+"...").Output()
	if err != nil {
		t.Fatal(err)
	}
	place := func(path string) (folder string, layer int) {
		folder, _, _ = strings.Cut(strings.TrimPrefix(strings.TrimPrefix(path, module), "internal/"), "/")
		layer = slices.IndexFunc(layers, func(l []string) bool { return slices.Contains(l, folder) })
		if layer < 0 {
			t.Errorf("%s is in no layer", path)
		}
		return folder, layer
	}
	checked := 0
	for text := range strings.Lines(string(out)) {
		paths := strings.Fields(text)
		folder, layer := place(paths[0])
		for _, path := range paths[1:] {
			if !strings.HasPrefix(path, module) {
				continue
			}
			if other, below := place(path); other != folder && below >= layer {
				t.Errorf("%s imports %s, which is not below it", paths[0], path)
			}
			checked++
		}
	}
	if checked == 0 {
		t.Fatal("go list named no import")
	}
}
