package audit

import (
	"strings"
	"testing"
)

func TestSoft404(t *testing.T) {
	around := "<nav>" + strings.Repeat("<a href=/c>A category</a> ", 200) + "</nav><footer>" + longText + "</footer>"
	someText := "<p>" + strings.Repeat("Thrown by hand and fired twice. ", 10) + "</p>"
	scenes := map[string]scene{
		"in the title alone":    raises("soft-404", titled("/a", "Page not found | Shop", "<p>Try the search.</p>")),
		"with advice":           raises("soft-404", titled("/a", "Shop", "<main><h1>Page not found</h1>"+someText+"</main>")),
		"under the site's name": raises("soft-404", titled("/a", "Shop", "<h1>Shop</h1><h2>Nothing to see here!</h2>")),
		"after the API's 404":   raises("soft-404", titled("/a", "Shop", "<h1>Product not found</h1>").fails("404 "+shop+"/api/a").degraded("broken")),
		"in a plain line":       raises("soft-404", titled("/a", "Shop", "<div>Sorry, we couldn’t find that product. Try the search.</div>")),
		"the site's own /404":   raises("soft-404", titled("/en/404", "Shop", "<h1>404</h1>")),
		"and nothing that follows from it": raises("soft-404", answer("/a", 200, "<h1>404</h1>"+canonical("http://localhost/")),
			titled("/b", "Shop", "<h1>404</h1>"), titled("/c", "Shop", "<h1>404</h1>")).listing("/a"),

		"marked noindex":             clean(titled("/a", "Shop", noIndex+"<h1>Page not found</h1>")),
		"an article on the error":    clean(titled("/blog/lost", "404 Not Found", "<h1>404 Not Found</h1>"+longText)),
		"a short note on the error":  clean(titled("/blog/lost", "Error 404: what to do", "<h1>How to mend 404 errors</h1><p>Redirect a page that is not found.</p>")),
		"an entry in a glossary":     clean(titled("/status/404", "404 Not Found", "<h1>404 Not Found</h1><p>The server has no such page.</p>")),
		"a room with that number":    clean(titled("/rooms/404", "404", "<h1>404</h1><p>Two beds.</p>")),
		"a list of statuses":         clean(titled("/api", "Errors", "<h1>Errors</h1><ul><li>404 Not Found</ul><pre>Not found</pre>")),
		"a count":                    clean(titled("/a", "Mug", "<h1>Mug</h1><div>404</div><div>likes</div>")),
		"a book":                     clean(titled("/a", "Love Not Found", "<h1>Love Not Found</h1>")),
		"a short page":               clean(titled("/a", "Contact", "<p>Call us.</p>")),
		"an empty search":            clean(titled("/search", "Search", "<h1>No results found</h1>")),
		"a view that is hidden":      clean(titled("/a", "Mug", `<div hidden><h1>Page not found</h1></div><div style="display: none">Not found</div><h1>Mug</h1>`)),
		"a part that has found none": clean(titled("/a", "Mug", "<h1>Mug</h1>"+someText+"<h2>Video not found</h2>")),
	}
	for _, heading := range []string{
		"404", "Error 404", "404: This page could not be found.", "Oops! Page Not Found", "Product not found", "The page you’re looking for doesn’t exist",
		"<span>404</span><span>Not found</span>", "Seite nicht gefunden", "Page introuvable", "Cette page n'existe pas", "Página no encontrada", "Página não encontrada",
		"Pagina non trovata", "Pagina niet gevonden", "Nie znaleziono strony", "Sayfa bulunamadı", "Страница не найдена", "お探しのページは見つかりませんでした",
		"抱歉，页面不存在", "페이지를 찾을 수 없습니다", "الصفحة غير موجودة",
	} {
		scenes[heading] = raises("soft-404", titled("/mugs/green", "Shop", around+"<h1>"+heading+"</h1>"))
	}
	play(t, scenes)
}
