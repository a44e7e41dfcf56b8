package siteaudit

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/pagekiln/pagekiln/internal/testkit"
)

func TestALongPollIsNoProblem(t *testing.T) {
	t.Parallel()
	s := newSite(t, map[string]string{"/": article("News") + "<script>fetch('/poll')</script>"})
	s.HandleFunc("/poll", func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
	file := writeFile(t, "pagekiln.yaml", fmt.Sprintf("render: {timeout: 2s}\nhosts: [{id: 1, domain: shop.example, origin: %s}]", s.URL))
	got, err := audited(t.Context(), Options{URL: "shop.example", ConfigFile: file})
	testkit.Must(t, err)
	equal(t, "problems", got.problems, nil)
}
