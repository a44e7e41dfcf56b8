package config

import (
	"net/url"
	"regexp"
	"strings"
)

// trackers maps the domains of analytics, advertising and error reporting services,
// which would count a render as a visit, to the path prefix that is theirs.
// Subdomains count. A reporter's script is not listed where a page may need it to start.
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

	"notify.bugsnag.com": "/", "sessions.bugsnag.com": "/", "otlp.bugsnag.com": "/", "bugsnag.smartbear.com": "/",
	"api.rollbar.com": "/api/1/", "api.raygun.io": "/", "api.raygun.com": "/", "api.honeybadger.io": "/",
	"capture.trackjs.com": "/", "usage.trackjs.com": "/", "api.airbrake.io": "/", "appsignal-endpoint.net": "/",
	"browser-intake-datadoghq.com": "/", "browser-intake-datadoghq.eu": "/", "browser-intake-us3-datadoghq.com": "/",
	"browser-intake-us5-datadoghq.com": "/", "browser-intake-ap1-datadoghq.com": "/",
	"dc.services.visualstudio.com": "/", "in.applicationinsights.azure.com": "/",
}

// reportPath matches where Sentry and Elastic APM take reports. Sites run both under names of their own.
var reportPath = regexp.MustCompile(`/api/\d+/envelope/$|/intake/v\d/rum/events$`)

// isTracker goes by the host and the path: a page that merely names a tracker
// in its query is not one.
func isTracker(rawURL string) bool {
	rawURL, query, _ := strings.Cut(rawURL, "?")
	u, err := url.Parse(rawURL)
	if err != nil {
		return false
	}
	if reportPath.MatchString(u.Path) || strings.HasSuffix(u.Path, "/store/") && strings.Contains(query, "sentry_key=") {
		return true
	}
	for name, more := strings.ToLower(u.Hostname()), true; more; _, name, more = strings.Cut(name, ".") {
		if prefix, ok := trackers[name]; ok && strings.HasPrefix(u.Path+"/", prefix) {
			return true
		}
	}
	return false
}
