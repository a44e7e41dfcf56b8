package content

import (
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"
)

// Sizes are in bytes of text, which weighs different writing systems more evenly
// than characters or words do.
const (
	imageSize   = 40
	labelSize   = 40 // a few words
	maxTagSize  = 100
	sectionSize = 250 // a few sentences
	noticeSize  = 600 // the most that an error screen says, beside the error itself
)

// noticeWords matches what a page shows in place of content that has not come.
var noticeWords = regexp.MustCompile(`(?i)\b(loading|please wait|errors?|went wrong|oops|sorry|failed|unable to|could ?n.{1,3}t|` +
	`try again|unavailable|not found|denied|forbidden|unauthori[sz]ed|exception|` +
	`fehler|wird geladen|erreur|chargement|cargando|errore|caricamento|erro|carregando)\b|` +
	`ошибка|загрузка|エラー|読み込み中|错误|加载中|^(\S+ ){0,2}\S*(…|\.\.\.)$`)

// explanation matches the start of a text that has such words as its subject.
var explanation = regexp.MustCompile(`(?i)^(what|how|why|when|if|about|understanding|fixing|handling|common)\b`)

func (f Fact) size() int {
	switch f.Kind {
	case Text:
		return len(f.Value)
	case Tag:
		return min(len(f.Value), maxTagSize)
	case Image:
		return imageSize
	}
	return 0 // a link's text is a fact of its own
}

func (f Fact) isNotice() bool {
	return f.Kind == Text && noticeWords.MatchString(f.Value) && !explanation.MatchString(f.Value)
}

func (facts Facts) size() (n int) {
	for _, f := range facts {
		n += f.size()
	}
	return n
}

func (facts Facts) hasHeading() bool {
	return slices.ContainsFunc(facts, func(f Fact) bool { return f.heading })
}

// Lost reports whether a render that had failures lacks a real part of what the
// good copy said. Content that was replaced by about as much is not lost.
func Lost(good, now Facts, e Evidence) bool {
	kept, lost := good.splitBy(now)
	_, added := now.splitBy(good)
	notice := added.isNotice(e)
	lostSize, addedSize := lost.size(), added.size()
	if notice {
		addedSize = 0
	}
	if lostSize == 0 || addedSize > lostSize/2 {
		return false
	}
	netLoss, ownSize := lostSize-addedSize, lostSize+kept.ownPart(lost).size()
	return netLoss >= ownSize/4 ||
		lost.unlikeAnyIn(now).size()-addedSize >= sectionSize ||
		netLoss >= sectionSize && (notice || netLoss >= ownSize/10) ||
		lost.hasHeading() && (notice || !added.hasHeading())
}

func (facts Facts) shapes() map[uint64]bool {
	shapes := map[uint64]bool{}
	for _, f := range facts {
		shapes[f.shape] = true
	}
	return shapes
}

// unlikeAnyIn tells a section that has vanished from a list that has lost rows.
func (facts Facts) unlikeAnyIn(other Facts) Facts {
	shapes := other.shapes()
	return facts.where(func(f Fact) bool { return !shapes[f.shape] })
}

// ownPart leaves out what a site has around each page, which would make any loss
// look small. A link counts as navigation unless it is in a list that lost rows.
func (facts Facts) ownPart(lost Facts) Facts {
	shortened := lost.shapes()
	return facts.where(func(f Fact) bool { return shortened[f.shape] || !f.boilerplate && !f.link })
}

// isNotice reports whether the facts are only a short message that the page is loading or has failed.
func (facts Facts) isNotice(e Evidence) bool {
	// An error screen may quote the error, with a stack of any length.
	rest := facts.where(func(f Fact) bool { return !e.quotedIn(f.Value) })
	return rest.size() <= noticeSize &&
		(len(rest) < len(facts) || slices.ContainsFunc(rest, Fact.isNotice))
}

func (e Evidence) quotedIn(text string) bool {
	const minLength = 12 // characters; a shorter message could be there by chance
	return slices.ContainsFunc(e.Errors, func(line string) bool {
		detail := Message(line)
		if _, after, found := strings.Cut(detail, "Error: "); found {
			detail = after
		}
		return utf8.RuneCountInString(detail) >= minLength && strings.Contains(text, detail)
	})
}

// IsShell reports whether a render that had failures shows nothing of its own,
// or only a notice.
func IsShell(now Facts, e Evidence) bool {
	hasMain := slices.ContainsFunc(now, func(f Fact) bool { return f.main })
	own := now.where(func(f Fact) bool { return f.Kind != Tag && (f.main || !hasMain && !f.boilerplate) })
	notices := own.where(func(f Fact) bool { return f.isNotice() && f.size() <= sectionSize || e.quotedIn(f.Value) })
	rest := own.size() - notices.size()
	if notices.hasHeading() { // an error screen goes on to give advice
		return rest <= sectionSize
	}
	return rest == 0 || len(notices) > 0 && rest <= labelSize
}
