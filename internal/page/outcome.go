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
