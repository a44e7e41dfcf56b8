package page

// Door is the way a request came in.
type Door uint8

// The doors.
const (
	Proxy Door = iota
	Service
	// Doors counts the values above.
	Doors = iota
)

func (d Door) String() string { return name(d, "proxy", "service") }

// Source is what made an answer. All but FromGateway show in X-Render-Source.
type Source uint8

// The sources.
const (
	FromGateway     Source = iota // a status rule, a refusal or an error of our own
	FromRender                    // rendered for this request
	FromCache                     // a stored snapshot
	FromOrigin                    // the origin, for this request
	FromBypassCache               // a stored answer of the origin
	// Sources counts the values above.
	Sources = iota
)

func (s Source) String() string {
	return name(s, "gateway", "rendered", "cache", "bypass", "bypass_cache")
}

// Result is what the cache did for a request: the value of X-Render-Cache.
type Result uint8

// The results.
const (
	Bypass Result = iota
	New
	Hit
	Stale
	// Results counts the values above.
	Results = iota
)

func (r Result) String() string { return name(r, "bypass", "new", "hit", "stale") }

// Tier is where a stored answer was found.
type Tier uint8

// The tiers.
const (
	NoTier Tier = iota
	Memory
	Disk
	Peer
	S3
	// Tiers counts the values above.
	Tiers = iota
)

func (t Tier) String() string { return name(t, "none", "memory", "disk", "peer", "s3") }

// Reason says, as one token from a fixed set, why an answer was not stored or
// is not the best one. It shows in Cache-Status, logs and metrics.
type Reason string

// Outcome names how a request was answered, for headers, logs and metrics alike.
type Outcome struct {
	Source Source
	Result Result
	Tier   Tier
	Reason Reason
}

// Reasons that lie with the request: other requests for the URL may be stored.
const (
	ReasonMethod        Reason = "method"
	ReasonCookie        Reason = "cookie"
	ReasonAuthorization Reason = "authorization"
	ReasonQuery         Reason = "query"
	ReasonRequest       Reason = "request" // its directives, conditions or body
	ReasonSpelling      Reason = "url-spelling"
	ReasonUnkeyed       Reason = "unkeyed-header"
	ReasonEcho          Reason = "header-echo"
	ReasonTracking      Reason = "tracking-echo"
	ReasonRenderer      Reason = "renderer"
	ReasonImpostor      Reason = "impostor"
	ReasonBlocked       Reason = "crawler-blocked"
	ReasonRequestBudget Reason = "request-budget"
	ReasonRenderBudget  Reason = "render-budget"
)

// Reasons that lie with the answer.
const (
	ReasonStatus      Reason = "status"
	ReasonNoStore     Reason = "no-store"
	ReasonNoCache     Reason = "no-cache"
	ReasonPrivate     Reason = "private"
	ReasonVary        Reason = "vary"
	ReasonSetCookie   Reason = "set-cookie"
	ReasonNoFreshness Reason = "no-freshness"
	ReasonNoOptIn     Reason = "no-opt-in"
	ReasonEmpty       Reason = "empty"
	ReasonTooLarge    Reason = "too-large"
	ReasonStream      Reason = "stream"
	ReasonEncoding    Reason = "encoding"
	ReasonUnstable    Reason = "unstable"
)

// Reasons that lie with the gateway, the origin or the renderer.
const (
	ReasonDisabled     Reason = "disabled"
	ReasonPurged       Reason = "purged"
	ReasonNoRoom       Reason = "no-room"
	ReasonOriginError  Reason = "origin-error"
	ReasonOriginDown   Reason = "origin-down"
	ReasonTimeout      Reason = "timeout"
	ReasonBreaker      Reason = "breaker"
	ReasonRenderFailed Reason = "render-failed"
	ReasonQueueFull    Reason = "queue-full"
	ReasonRefreshing   Reason = "refreshing"
)

// Degraded returns the reason for a render whose Report.Degraded is why.
func Degraded(why string) Reason { return Reason("degraded-" + why) }
