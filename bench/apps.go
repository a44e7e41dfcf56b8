package main

import (
	"bytes"
	"embed"
	"encoding/json"
	"errors"
	"fmt"
	"html"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"

	"github.com/pagekiln/pagekiln/internal/testkit/stack"
)

//go:embed apps
var appSources embed.FS

const products = 50

// buildApps installs the frameworks and prerender unless they are there, bundles
// the apps, serves them from the site, and returns their folder.
func (r *run) buildApps() (dir string, err error) {
	if dir, err = filepath.Abs(filepath.Join(r.work, "npm")); err != nil {
		return "", err
	}
	files, err := appSources.ReadDir("apps")
	if err != nil {
		return "", err
	}
	for _, f := range files {
		source, _ := appSources.ReadFile("apps/" + f.Name())
		if err := writeFile(filepath.Join(dir, f.Name()), source); err != nil {
			return "", err
		}
	}
	do := func(program string, args ...string) error {
		cmd := exec.CommandContext(r.ctx, program, args...)
		cmd.Dir = dir
		if out, err := cmd.CombinedOutput(); err != nil {
			return fmt.Errorf("%s: %w\n%s", cmd, err, out)
		}
		return nil
	}
	wanted, _ := appSources.ReadFile("apps/package.json")
	stamp := filepath.Join(dir, "node_modules", ".installed")
	if installed, _ := os.ReadFile(stamp); !bytes.Equal(installed, wanted) {
		fmt.Fprintf(os.Stderr, "installing from npm into %s... ", dir)
		if err := do("npm", "install", "--no-audit", "--no-fund", "--no-package-lock", "--ignore-scripts"); err != nil {
			return "", err
		}
		if err := writeFile(stamp, wanted); err != nil {
			return "", err
		}
	}
	serveApps(r.site, filepath.Join(dir, "dist"))
	return dir, do("node", "build.cjs")
}

func serveApps(site *stack.Site, bundles string) {
	assets := http.StripPrefix("/assets/", http.FileServer(http.Dir(bundles)))
	site.HandleFunc("/assets/", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "public, max-age=31536000, immutable")
		assets.ServeHTTP(w, r)
	})
	site.HandleFunc("/shop/{app}/{id}", func(w http.ResponseWriter, r *http.Request) {
		if strings.HasPrefix(r.PathValue("id"), "listed") {
			site.Pages.Add(1) // the warm suite counts these
		}
		w.Header().Set("Content-Type", "text/html; charset=utf-8")
		fmt.Fprintf(w, `<!doctype html><title>Shop</title><div id="app"></div><script type="module" src="/assets/%s.js"></script>`,
			html.EscapeString(r.PathValue("app")))
	})
	site.HandleFunc("/catalogue/shop/{app}/{id}", func(w http.ResponseWriter, r *http.Request) {
		type product struct {
			ID    int    `json:"id"`
			Name  string `json:"name"`
			Price int    `json:"price"`
		}
		catalogue := struct {
			Title    string    `json:"title"`
			Products []product `json:"products"`
		}{Title: "Catalogue"}
		for i := range products {
			catalogue.Products = append(catalogue.Products, product{i, fmt.Sprintf("item-%s-%d", r.PathValue("id"), i), 10 + i})
		}
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(catalogue)
	})
}

var (
	lastPage      atomic.Int64
	errIncomplete = errors.New("an incomplete snapshot")
)

// renderApp asks for a page that no one has asked for, and checks that all of its data shows.
func (r *run) renderApp(s *server, app string) (answer, error) {
	id := lastPage.Add(1)
	a, err := s.get(r.ctx, fmt.Sprintf("/shop/%s/%d", app, id), false)
	if err != nil {
		return a, err
	}
	if shown := bytes.Count(a.body, fmt.Appendf(nil, "item-%d-", id)); shown != products || bytes.Contains(a.body, []byte("<script")) {
		return a, fmt.Errorf("%s, %s: %w: %d of %d products (Cache-Status %q) in %.300q", s.name, app, errIncomplete, shown, products, a.header.Get("Cache-Status"), a.body)
	}
	return a, nil
}
