package config

import (
	"net/url"
	"strings"
)

// trackers maps the domains of analytics and advertising services, which would
// count a render as a visit, to the path prefix that is theirs. Subdomains count.
var trackers = map[string]string{
	"google-analytics.com": "/", "analytics.google.com": "/", "googletagmanager.com": "/",
	"googletagservices.com": "/", "googleadservices.com": "/", "googlesyndication.com": "/",
	"doubleclick.net": "/", "adservice.google.com": "/", "google.com": "/pagead/",
	"connect.facebook.net": "/", "facebook.com": "/tr/", "bat.bing.com": "/", "clarity.ms": "/",
	"analytics.tiktok.com": "/", "ads-twitter.com": "/", "analytics.twitter.com": "/",
	"snap.licdn.com": "/", "ads.linkedin.com": "/", "ct.pinterest.com": "/", "sc-static.net": "/",
	"mc.yandex.ru": "/", "mc.yandex.com": "/", "hm.baidu.com": "/", "wcs.naver.net": "/",
	"hotjar.com": "/", "hotjar.io": "/", "fullstory.com": "/", "mouseflow.com": "/",
	"crazyegg.com": "/", "smartlook.com": "/", "logrocket.io": "/", "mixpanel.com": "/",
	"mxpnl.com": "/", "segment.io": "/", "cdn.segment.com": "/", "amplitude.com": "/",
	"heapanalytics.com": "/", "i.posthog.com": "/static/recorder", "plausible.io": "/",
	"usefathom.com": "/", "simpleanalyticscdn.com": "/", "cloudflareinsights.com": "/",
	"matomo.cloud": "/", "statcounter.com": "/", "stats.wp.com": "/", "hs-analytics.net": "/",
	"track.hubspot.com": "/", "nr-data.net": "/", "js-agent.newrelic.com": "/",
	"scorecardresearch.com": "/", "quantserve.com": "/", "chartbeat.com": "/", "chartbeat.net": "/",
	"omtrdc.net": "/b/", "demdex.net": "/", "criteo.com": "/", "criteo.net": "/", "taboola.com": "/",
	"outbrain.com": "/", "adnxs.com": "/", "amazon-adsystem.com": "/", "adroll.com": "/",
}

// isTracker looks at the host and path only: a page that merely names a tracker
// in its query is not one.
func isTracker(rawURL string) bool {
	rawURL, _, _ = strings.Cut(rawURL, "?")
	u, err := url.Parse(rawURL)
	if err != nil {
		return false
	}
	for name, more := strings.ToLower(u.Hostname()), true; more; _, name, more = strings.Cut(name, ".") {
		if prefix, ok := trackers[name]; ok && strings.HasPrefix(u.Path+"/", prefix) {
			return true
		}
	}
	return false
}
