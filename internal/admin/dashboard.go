package admin

import (
	"embed"
	"net/http"
)

//go:embed dashboard openapi.yaml
var files embed.FS

// contentPolicy lets the dashboard load nothing from elsewhere, and no one frame
// it. Previews inherit it; inline styles are allowed for their sake.
const contentPolicy = "default-src 'none'; script-src 'self'; connect-src 'self'; style-src 'self' 'unsafe-inline'; " +
	"img-src 'self' data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"

// serveDashboard needs no key: the files hold no data, which the page asks the API for.
func serveDashboard(mux *http.ServeMux) {
	serve := func(pattern string, name func(*http.Request) string) {
		mux.HandleFunc(pattern, onlyMethod(http.MethodGet, func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Content-Security-Policy", contentPolicy)
			w.Header().Set("Referrer-Policy", "no-referrer")
			http.ServeFileFS(w, r, files, name(r))
		}))
	}
	serve("/{$}", func(*http.Request) string { return "dashboard/index.html" })
	serve("/dashboard/{file}", func(r *http.Request) string { return "dashboard/" + r.PathValue("file") })
	serve("/openapi.yaml", func(*http.Request) string { return "openapi.yaml" })
	mux.Handle("/dashboard", http.RedirectHandler("/", http.StatusFound))
}
