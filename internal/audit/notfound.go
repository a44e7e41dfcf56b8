package audit

import (
	"regexp"
	"slices"
	"strings"
	"unicode"
)

// A page that says "not found" has little else to say. These are the most words of
// its own that it may have, by where it says so.
const (
	maxWordsUnderHeading = 120 // in its main heading, or in the title of a page without one
	maxWordsAroundLine   = 30  // anywhere else
	maxNoticeLength      = 200 // bytes
)

// ownText sums up a page's text, less its links and what the site has around each page.
type ownText struct {
	words          int
	wordsWithLinks int
	heading        string
	headingLevel   int
	firstLines     []string // those that could be a notice
}

func (t *ownText) add(l line, words int) {
	if l.boilerplate || words == 0 {
		return
	}
	t.wordsWithLinks += words
	if l.link {
		return
	}
	t.words += words
	if l.heading > 0 && (t.headingLevel == 0 || l.heading == 1 && t.headingLevel > 1) {
		t.heading, t.headingLevel = plain(l.text, maxTitle), l.heading
	}
	// A lone number outside a heading may be a count or a price.
	if t.words <= maxWordsAroundLine && !l.listed && (words > 1 || l.heading > 0) {
		t.firstLines = append(t.firstLines, plain(l.text, maxTitle))
	}
}

var (
	titleSeparator = regexp.MustCompile(`\s+[-–—·•»/:]+\s+|\s*[|｜]\s*`)
	sentenceEnd    = regexp.MustCompile(`[.!。！]\s*`)
	// aboutTheError matches the address of a page whose subject is the error or the number,
	// such as /status/404 or /rooms/404. A site's own /404 or /en/404.html is not one.
	aboutTheError = regexp.MustCompile(`(?i)^/[^/]{6,}/.*(404|not.?found)|^/[^/]{3,}/(.*\D)?404|[?&]\w+=404\b`)
)

// notFoundText returns the words by which a page says that it does not exist, or "".
func (t *ownText) notFoundText(url, title string) string {
	if t.words > maxWordsUnderHeading {
		return ""
	}
	candidates := []string{t.heading}
	if t.heading == "" || t.words <= maxWordsAroundLine {
		candidates = append(append(candidates, title), titleSeparator.Split(title, 4)...)
	}
	if t.words <= maxWordsAroundLine {
		candidates = append(candidates, t.firstLines...)
	}
	i := slices.IndexFunc(candidates, isNotFoundNotice)
	if i < 0 || aboutTheError.MatchString(parseAddress(url).target()) {
		return ""
	}
	return candidates[i]
}

// isNotFoundNotice reports whether a text, or one sentence of it, is such a notice
// from end to end. To mention one is not enough.
func isNotFoundNotice(text string) bool {
	if text == "" || len(text) > maxNoticeLength {
		return false
	}
	return notFoundNotice.MatchString(bareWords(text)) || slices.ContainsFunc(sentenceEnd.Split(text, 3), func(sentence string) bool {
		return countWords(sentence) > 2 && notFoundNotice.MatchString(bareWords(sentence))
	})
}

// bareWords returns a text in lower case, with a space in place of each run of signs.
func bareWords(text string) string {
	return strings.Join(strings.FieldsFunc(strings.ToLower(text), func(r rune) bool {
		return !unicode.IsLetter(r) && !unicode.IsDigit(r) && !unicode.IsMark(r)
	}), " ")
}

const (
	apology   = `(oo+ps|whoo+ps|u+ps|oups|hoppla|uh oh|oh no|(we re |we are )?sorry( but)?|(it )?looks like|leider|désolée?|lo sentimos|desculpe|spiacenti|извините|к сожалению|抱歉|对不起|申し訳(ありません|ございません)が?)`
	errorCode = `((http|error|erreur|fehler|errore|erro|fout|błąd|ошибка|hata|エラー|错误) ?)*404( ?(error|fehler|エラー|错误))?`
	thing     = `(page|product|article|post|item|content|resource|route|url|category|user|profile|document|listing|recipe|story|video|event|job)`
	wanted    = `( (that )?you( re| are| were)? (looking for|requested|trying to (reach|access|visit)))?`
)

// notFoundPhrases are written for bareWords, so an apostrophe is a space.
var notFoundPhrases = []string{
	`((the |this |that )?(requested )?` + thing + wanted + ` )?(was |is )?not found`,
	`(the |this |that )?(requested )?` + thing + wanted + ` ((could ?n o?t|can ?t|can ?not|could not) be found|(does ?n o?t|does not) (seem to )?exist|no longer exists)( any ?more| or (has been|was) (re)?moved)?`,
	`(we )?(could ?n t|could not|can ?t|can ?not) (seem to )?find (the|this|that) ` + thing + wanted,
	`no such ` + thing + `|nothing to see here`,
	`((die |diese )?(angeforderte |gesuchte )?seite |produkt |artikel )?(wurde |konnte )?(leider )?nicht gefunden( werden)?|diese seite (existiert|gibt es) (leider )?nicht`,
	`(la |cette )?(page|produit|article) (demandée |que vous (re)?cherchez )?((est )?introuvable|non trouvée?|n existe (pas|plus))`,
	`(la |esta |a )?(p[áa]gina|produc?to|artículo) (que buscas? )?(no|não) ((fue |foi )?encontrad[ao]|existe)|no se (ha encontrado|encontró|encuentra) la página`,
	`(la |questa )?(pagina|prodotto) non (trovat[ao]|esiste)`,
	`(de |deze )?(pagina|product) (niet gevonden|bestaat niet)`,
	`nie znaleziono strony|strona nie (została znaleziona|istnieje)|stránka (nenalezena|nebyla nalezena)`,
	`sidan (hittades inte|kunde inte hittas)|siden (blev|ble) ikke (fundet|funnet)|sivua ei löy(tynyt|dy)`,
	`sayfa bulunamadı|halaman tidak ditemukan|không tìm thấy trang|az oldal nem található|pagina nu a fost găsită|η σελίδα δεν βρέθηκε`,
	`(страница|товар) не (найдена?|существует)|такой страницы (нет|не существует)|сторінк[ау] не знайден[ао]`,
	`(お探しの|指定された)?ページ[がは]見つかりません(でした)?|(页面|頁面|网页)(未找到|不存在|找不到)|(找不到|未找到)(该|此)?(页面|頁面|网页|網頁)|您访问的页面不存在`,
	`페이지를 찾을 수 없(습니다|음)|الصفحة غير موجودة|הדף לא נמצא|पेज नहीं मिला|ไม่พบหน้า(นี้|ที่ต้องการ)?`,
}

var notFoundNotice = regexp.MustCompile(`^(` + apology + ` ?)?(` + errorCode + `|(` + errorCode + ` ?)?(` + apology + ` ?)?(` +
	strings.Join(notFoundPhrases, "|") + `)( ?` + errorCode + `)?)$`)
