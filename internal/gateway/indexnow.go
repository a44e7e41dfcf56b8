package gateway

import (
	"net/http"
	"strings"

	"github.com/pagekiln/pagekiln/internal/wire"
)

// answerWithKey serves the file by which search engines check that a submission is the site's own.
func (x *Exchange) answerWithKey() bool {
	key := x.fill.Host.IndexNow.Key
	if key == "" || x.Method != http.MethodGet && x.Method != http.MethodHead {
		return false
	}
	if name, isText := strings.CutSuffix(wire.View(x.key[x.pathAt+1:]), ".txt"); !isText || name != key {
		return false
	}
	x.logURLAsSent()
	return x.reply.exactText(http.StatusOK, uncached.With("X-Robots-Tag", "noindex"), key)
}
