package config

import (
	"time"

	"github.com/pagekiln/pagekiln/internal/pattern"
)

// Settings are the keys that can be set globally, on a host and on a URL rule.
// Each level starts as a copy of the one above it.
type Settings struct {
	Render         Render         `key:"render" help:"How pages are rendered and how long snapshots are kept."`
	Bypass         Bypass         `key:"bypass" help:"Everything that is not rendered."`
	CacheSharding  CacheSharding  `key:"cache_sharding" help:"How stored pages spread over a cluster."`
	BothitRecache  BothitRecache  `key:"bothit_recache" help:"Render a page again some time after a crawler got it from cache."`
	TrackingParams TrackingParams `key:"tracking_params" help:"Query parameters that are left out of cache keys."`
	Headers        Headers        `key:"headers" help:"Headers that pass, for renders and at the service door."`
	Markdown       Markdown       `key:"markdown" help:"Pages as Markdown. [Read a site as an agent](agents.md) is the guide."`
	MuteProblems   []string       `key:"mute_problems" enum:"render-failed,degraded,origin-error,script-error,request-failed,second-opinion,soft-404,no-title,duplicate-title,bad-canonical,noindex-in-sitemap,redirect-in-sitemap,redirect-loop,bad-structured-data,broken-link,too-large" help:"Kinds of problem that are not reported."`
}

// Render holds the settings of a render.
type Render struct {
	Timeout              time.Duration `key:"timeout" def:"15s" min:"1ms" help:"Longest wait for a page."`
	Events               Events        `key:"events" help:"When a page counts as done."`
	Verify               float64       `key:"verify" def:"0.01" min:"0" max:"1" help:"Share of renders that are repeated patiently in the background, and compared. 0: none."`
	BlockedResourceTypes []string      `key:"blocked_resource_types" enum:"Document,Stylesheet,Image,Media,Font,Script,TextTrack,XHR,Fetch,Prefetch,EventSource,WebSocket,Manifest,SignedExchange,Ping,CSPViolationReport,Preflight,Other" help:"Kinds of request that a page may not make. Image, Media and Font spare the site traffic, but a script that measures or waits for them then draws another page."`
	BlockedPatterns      []string      `key:"blocked_patterns" check:"pattern" help:"URLs that a page may not load, beside a built-in list of trackers."`
	IgnoredRequests      []string      `key:"ignored_requests" check:"pattern" help:"URLs that are loaded but never waited for."`
	AllowedPrivateHosts  []string      `key:"allowed_private_hosts" check:"address" help:"Private host:port addresses that a page may reach beside its own site."`
	Locale               string        `key:"locale" check:"locale" help:"The browser's language, such as de-DE. An Accept-Language that headers.safe_request passes on outranks it. Default: the machine's."`
	Timezone             string        `key:"timezone" check:"timezone" help:"The browser's time zone, such as Europe/Berlin. Default: the machine's."`
	NormalizeURL         bool          `key:"normalize_url" help:"Open a page under its cache key, with sorted parameters, rather than as the crawler spelled it."`
	StripScripts         bool          `key:"strip_scripts" def:"true" help:"Remove executable scripts from snapshots."`
	PrivateSnapshots     bool          `key:"private_snapshots" def:"true" help:"Mark snapshots private at the service door, as they always are at the proxy door. false: send the site's own caching headers, by which a CDN may give a snapshot to a person."`
	StableValidators     bool          `key:"stable_validators" def:"true" help:"A snapshot's ETag and Last-Modified move only when its content does. false: the ETag is a strong one, of its bytes, and there is no Last-Modified."`
	Dimension            string        `key:"dimension" help:"Render in this dimension, whichever the crawler matched."`
	Cache                RenderCache   `key:"cache" help:"The cache of snapshots."`

	blocked, ignored pattern.List
}

// Events says when a page counts as done.
type Events struct {
	WaitFor        WaitFor       `key:"wait_for" def:"settled" enum:"settled,patient,DOMContentLoaded,load,networkIdle,networkAlmostIdle" help:"What to wait for. settled: until the page has no work left. patient: the same in real time, which takes 5 s or more."`
	AdditionalWait time.Duration `key:"additional_wait" def:"0s" help:"A further wait after that."`
}

// WaitFor is the event that ends a render.
type WaitFor string

// The events.
const (
	WaitSettled           WaitFor = "settled"
	WaitPatient           WaitFor = "patient"
	WaitDOMContentLoaded  WaitFor = "DOMContentLoaded"
	WaitLoad              WaitFor = "load"
	WaitNetworkIdle       WaitFor = "networkIdle"
	WaitNetworkAlmostIdle WaitFor = "networkAlmostIdle"
)

// RenderCache configures the cache of snapshots.
type RenderCache struct {
	TTL         time.Duration `key:"ttl" def:"24h" help:"How long a snapshot is fresh. 0: snapshots are not stored."`
	StatusCodes []int         `key:"status_codes" def:"200,301,302,307,308,404" min:"200" max:"599" help:"Statuses that are stored."`
	Expired     Expired       `key:"expired" def:"strategy=serve_stale" help:"What happens after the TTL."`
}

// Expired says what happens to an entry after its TTL.
type Expired struct {
	Strategy Strategy      `key:"strategy" enum:"serve_stale,stale_if_error,delete" help:"serve_stale: answer at once and refresh behind. stale_if_error: refresh first, and use the copy if that fails. delete: the entry is gone."`
	StaleTTL time.Duration `key:"stale_ttl" def:"24h" help:"How long an expired entry may still be used."`
}

// Strategy is a way to treat expired entries.
type Strategy string

// The strategies.
const (
	ServeStale   Strategy = "serve_stale"
	StaleIfError Strategy = "stale_if_error"
	Delete       Strategy = "delete"
)

// Bypass holds the settings of whatever is not rendered.
type Bypass struct {
	Timeout        time.Duration `key:"timeout" def:"30s" min:"1ms" help:"Longest wait for the origin."`
	UserAgent      string        `key:"user_agent" def:"Mozilla/5.0 (compatible; pagekiln)" check:"header_value" help:"User-Agent sent to the site from the service door. A crawler's own would be routed straight back to the gateway."`
	Via            Via           `key:"via" def:"auto" enum:"auto,always,never" help:"Whether the origin gets a Via header. auto: except where that could stop it from compressing, as it stops nginx."`
	SSRFProtection bool          `key:"ssrf_protection" def:"true" help:"Always in force: only configured domains and origins are fetched. false is accepted, with a notice."`
	Cache          BypassCache   `key:"cache" help:"The cache of the origin's own answers."`
}

// Via says when the gateway names itself to the origin.
type Via string

// The values that do not leave it to the request.
const (
	ViaAlways Via = "always"
	ViaNever  Via = "never"
)

// BypassCache configures the cache of the origin's own answers.
type BypassCache struct {
	Enabled     bool          `key:"enabled" help:"Turns it on."`
	Mode        Mode          `key:"mode" def:"ttl" enum:"ttl,opt_in,http" help:"ttl: keep for the time given here. opt_in: keep pages that send X-Odac-Cache. http: as the origin's headers direct."`
	TTL         time.Duration `key:"ttl" def:"30m" help:"How long an answer is fresh, in ttl mode."`
	StatusCodes []int         `key:"status_codes" def:"200" min:"200" max:"599" help:"Statuses that are stored, in ttl mode."`
	Expired     Expired       `key:"expired" def:"strategy=stale_if_error" help:"What happens after the TTL."`
	Cookies     Cookies       `key:"cookies" help:"What visitors' cookies mean."`
	StreamAfter time.Duration `key:"stream_after" def:"50ms" help:"How long an answer that may be stored waits for the rest of its body. After that it is passed on as it arrives."`

	IgnoreReload   bool `key:"ignore_reload" help:"Answer a browser's reload from the cache, in http mode."`
	StoreSetCookie bool `key:"store_set_cookie" help:"Store an answer that sets a cookie, without the cookie. A form's token then reaches other visitors."`
	StoreNoCache   bool `key:"store_no_cache" help:"Store and reuse an answer that says no-cache, in ttl mode."`
}

// Mode is a set of rules for the bypass cache.
type Mode string

// The modes.
const (
	ModeTTL   Mode = "ttl"
	ModeOptIn Mode = "opt_in"
	ModeHTTP  Mode = "http"
)

// CacheSharding says how stored pages spread over a cluster.
type CacheSharding struct {
	Enabled              bool         `key:"enabled" help:"Turns replication on. Needs redis.addr and internal.listen."`
	ReplicationFactor    int          `key:"replication_factor" def:"2" min:"1" help:"Nodes that hold each page; capped at the cluster's size."`
	DistributionStrategy Distribution `key:"distribution_strategy" def:"hash_modulo" enum:"hash_modulo,random,primary_only" help:"How those nodes are chosen."`
	PushOnRender         bool         `key:"push_on_render" def:"true" help:"Send a new page to its nodes before answering."`
	ReplicateOnPull      bool         `key:"replicate_on_pull" def:"true" help:"Keep a page that was pulled from a peer."`
}

// Distribution is a way to choose the nodes that hold a page.
type Distribution string

// The distributions.
const (
	HashModulo  Distribution = "hash_modulo"
	Random      Distribution = "random"
	PrimaryOnly Distribution = "primary_only"
)

// BothitRecache says which hits schedule a new render.
type BothitRecache struct {
	Enabled  bool          `key:"enabled" help:"Turns it on."`
	Interval time.Duration `key:"interval" def:"24h" min:"1ms" help:"Time from a hit to the new render, and so the least time between two."`
	MatchUA  []string      `key:"match_ua" def:"$SearchBots" check:"agent" help:"User-Agents whose hits count."`

	agents *pattern.Set
}

// Matches reports whether a hit by this User-Agent schedules a render.
func (b *BothitRecache) Matches(userAgent []byte) bool {
	return b.Enabled && b.agents.Match(userAgent)
}

// TrackingParams names the query parameters that cache keys leave out.
type TrackingParams struct {
	Strip  bool     `key:"strip" def:"true" help:"Turns it on."`
	Params []string `key:"params" def:"utm_*,gclid,fbclid,msclkid,_ga,_gl,mc_cid,mc_eid" check:"pattern" help:"Patterns for their names."`

	names *pattern.Set
}

// Drops reports whether the named parameter is left out of keys.
func (t *TrackingParams) Drops(name []byte) bool { return t.Strip && t.names.Match(name) }

// Headers lists the headers that pass through renders and the service door.
type Headers struct {
	SafeRequest  []string `key:"safe_request" check:"request_header" help:"The caller's headers that reach the site."`
	SafeResponse []string `key:"safe_response" def:"Content-Type,Cache-Control,Expires,Last-Modified,ETag,Location,Link,Content-Language,X-Robots-Tag" check:"header_name" help:"The site's headers that reach the caller."`
}

// Blocks reports whether a page may not load the URL.
func (r *Render) Blocks(url string) bool { return isTracker(url) || r.blocked.Match([]byte(url)) }

// Ignores reports whether a render does not wait for the URL.
func (r *Render) Ignores(url string) bool { return r.ignored.Match([]byte(url)) }
