package demo

import (
	"bytes"
	"embed"
	"fmt"
	"net/http"
	"time"
)

//go:embed site
var files embed.FS

// Site returns the handler of the demo site: one shell for every page, which a
// script fills from an API.
func Site() http.Handler {
	mux := http.NewServeMux()
	serve := func(pattern, name, header, value string) {
		content, _ := files.ReadFile("site/" + name) // embedded above
		mux.HandleFunc("GET "+pattern, func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set(header, value)
			http.ServeContent(w, r, name, time.Time{}, bytes.NewReader(content))
		})
	}
	serve("/", "index.html", "X-Odac-Cache", "60")
	serve("/app.js", "app.js", "Cache-Control", "max-age=3600")
	serve("/api/glazes", "glazes.json", "Cache-Control", "no-cache")
	mux.HandleFunc("GET /robots.txt", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "text/plain; charset=utf-8")
		fmt.Fprintf(w, "Sitemap: http://%s/sitemap.txt\n", r.Host)
	})
	mux.HandleFunc("GET /sitemap.txt", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "text/plain; charset=utf-8")
		for _, path := range []string{"", "glazes/celadon", "glazes/tenmoku", "glazes/shino"} {
			fmt.Fprintf(w, "http://%s/%s\n", r.Host, path)
		}
	})
	return mux
}
