package e2e

import (
	"net/http"
	"testing"

	"github.com/pagekiln/pagekiln/internal/testkit/gatewaytest"
)

func TestNginxGivesCrawlersThePlainPageWhileTheGatewayIsAway(t *testing.T) {
	t.Parallel()
	s := newSite(t, func(w http.ResponseWriter, r *http.Request) { answer(200, r.Host+r.RequestURI)(w, r) })
	front := startNginx(t, s.Listener.Addr().String(), gatewaytest.FreeAddr(t))
	wantText(t, gatewaytest.Do("GET", "http://"+front+"/n%20x?a=1&b=%26", "", asBot, "Host: shop.test"), 200, "shop.test/n%20x?a=1&b=%26")
}
