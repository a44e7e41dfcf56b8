// Package config turns YAML into immutable, compiled rules.
//
// Each setting is declared once, as a struct field whose tags give its key,
// default, bounds and help. The decoder, the reference page and the JSON Schema
// all read those tags; setting.go lists them. Nothing that this package returns
// may be changed by its caller. It imports only leaf packages.
package config

import (
	"net/netip"
	"slices"
	"time"
)

// Config is a whole configuration.
type Config struct {
	NodeID       string       `key:"eg_id" is:"restart" check:"name" help:"This node's name in a cluster. Default: the machine's host name."`
	Roles        []Role       `key:"roles" def:"gateway,render,daemon" enum:"gateway,render,daemon" is:"restart" help:"What this node does: answer requests, run Chrome, work through the recache queues."`
	Server       Server       `key:"server" is:"restart" help:"The public listener, which carries both doors."`
	Admin        Admin        `key:"admin" is:"restart" help:"The listener for the admin API, the dashboard and metrics."`
	Internal     Internal     `key:"internal" is:"restart" help:"Traffic between the nodes of a cluster."`
	Redis        Redis        `key:"redis" is:"restart" help:"A shared index and shared queues. Without an address both are embedded."`
	Storage      Storage      `key:"storage" is:"restart" help:"Where pages are kept, and how much room they get."`
	Chrome       Chrome       `key:"chrome" is:"restart" help:"The pool of browsers."`
	Fallback     Fallback     `key:"fallback" is:"restart" help:"The last place to look when the origin fails."`
	Recache      Recache      `key:"recache" help:"Background renders."`
	ClientIP     ClientIP     `key:"client_ip" help:"How to learn the visitor's address behind a proxy."`
	Purge        Purge        `key:"purge" help:"PURGE and BAN requests at the proxy door, as Varnish's plugins send them."`
	Crawlers     Crawlers     `key:"crawlers" help:"Who the crawlers are, and what they may have. [See who crawls your site](crawlers.md) is the guide."`
	Problems     Audit        `key:"problems" help:"What is wrong with rendered pages. [Find what is wrong with your pages](problems.md) is the guide."`
	Log          Log          `key:"log" help:"The gateway's own log."`
	EventLogging EventLogging `key:"event_logging" help:"The access log."`
	Metrics      Metrics      `key:"metrics" is:"restart" help:"Prometheus metrics."`
	Limits       Limits       `key:"limits" help:"Bounds on what is read or kept."`
	Registry     Registry     `key:"registry" help:"Accepted for Edge Gateway files."`

	// Settings are the global values. Requests use those of their Rule.
	Settings
	Audience

	// Hosts holds the enabled hosts, in file order.
	Hosts []*Host `key:"hosts" help:"The sites: a list, or {include: DIR_OR_GLOB} relative to this file. An included file holds a hosts key or a bare list."`

	// Notices are remarks on settings that load but deserve a look.
	Notices []string

	byID     map[int]*Host
	byDomain map[string][]domain
	anyHost  *Host
}

// Role is one job of a node.
type Role string

// The roles.
const (
	RoleGateway Role = "gateway"
	RoleRender  Role = "render"
	RoleDaemon  Role = "daemon"
)

// HasRole reports whether this node has the role.
func (c *Config) HasRole(r Role) bool { return slices.Contains(c.Roles, r) }

// Server configures the public listener.
type Server struct {
	Listen          string        `key:"listen" def:":10070" check:"listen" help:"Address for plain HTTP."`
	Timeout         time.Duration `key:"timeout" def:"120s" min:"1ms" help:"Longest wait for a render, or for a stalled body to move. A stream that flows may run longer."`
	IdleTimeout     time.Duration `key:"idle_timeout" def:"120s" min:"1ms" help:"How long an idle connection stays open."`
	HeaderTimeout   time.Duration `key:"header_timeout" def:"10s" min:"1ms" help:"How long a client may take to send a request's headers."`
	DrainTimeout    time.Duration `key:"drain_timeout" def:"30s" help:"How long running requests get to finish after SIGTERM."`
	DrainStreams    time.Duration `key:"drain_streams_after" def:"1s" help:"How long after SIGTERM WebSockets and event streams are told to end, so that their clients connect again."`
	Name            string        `key:"name" def:"pagekiln" check:"header_value" help:"Value of the Server header."`
	ReadBufferSize  int64         `key:"read_buffer_size" def:"4KiB" min:"512" max:"16MiB" help:"Buffer that a connection borrows to read a request."`
	WriteBufferSize int64         `key:"write_buffer_size" def:"32KiB" min:"512" max:"16MiB" help:"Buffer for bodies relayed from an origin."`
	Concurrency     int           `key:"concurrency" def:"65536" min:"1" help:"Most connections served at once."`
	Reuseport       bool          `key:"reuseport" help:"Bind with SO_REUSEPORT: one listener for each core, and a new process can start before the old one stops."`
	Congestion      string        `key:"congestion_control" help:"TCP congestion control for visitors' connections on Linux, such as cubic. Default: the system's."`
	OriginPoolSize  int           `key:"origin_pool_size" def:"256" min:"1" help:"Idle connections kept to each origin."`
	ProxyProtocol   bool          `key:"proxy_protocol" help:"Connections from client_ip.trusted_proxies begin with a PROXY protocol header, version 1 or 2, which names the visitor."`
	HTTP2           HTTP2         `key:"http2" help:"HTTP/2 towards visitors."`
	TLS             TLS           `key:"tls" help:"A second public listener, for HTTPS."`
}

// HTTP2 configures HTTP/2 towards visitors.
type HTTP2 struct {
	Enabled    bool `key:"enabled" def:"true" help:"Offer HTTP/2 on the TLS listener."`
	ClearText  bool `key:"clear_text" help:"Also accept HTTP/2 by prior knowledge (h2c) on server.listen, for a load balancer."`
	MaxStreams int  `key:"max_streams" def:"128" min:"1" max:"4096" help:"Most streams that are open at once on one connection."`
}

// Admin configures the admin listener.
type Admin struct {
	Listen string `key:"listen" def:"127.0.0.1:10090" check:"listen" help:"Address of the admin listener."`
}

// Internal configures traffic between nodes.
type Internal struct {
	Listen   string `key:"listen" check:"listen" help:"Address on which peers reach this node. Empty: it has no peers."`
	AuthKey  string `key:"auth_key" is:"secret" check:"header_value" help:"Guards the peer port and the admin API. Empty: one is made and kept in storage.state_path."`
	PoolSize int    `key:"pool_size" def:"8" min:"1" max:"4096" help:"Connections kept to each peer."`

	Advertise   string        `key:"advertise" check:"address" help:"host:port that peers connect to, where that is not listen. Default for a listener on all interfaces: this machine's address on the way to Redis."`
	TLS         PeerTLS       `key:"tls" help:"Encrypts traffic between nodes. All nodes must agree."`
	RepairDelay time.Duration `key:"repair_delay" def:"15s" help:"How long a node may be away before its pages are copied anew."`
	RepairRate  int64         `key:"repair_rate" def:"16MiB" min:"16KiB" help:"Bytes a second that one node sends for repair. A page counts as at least 16KiB."`
}

// PeerTLS configures TLS between nodes.
type PeerTLS struct {
	Enabled  bool   `key:"enabled" help:"Turns TLS on."`
	CertFile string `key:"cert_file" help:"This node's certificate chain, in PEM, for the address that peers connect to."`
	KeyFile  string `key:"key_file" help:"Its private key, in PEM."`
	CAFile   string `key:"ca_file" help:"Authorities that sign the peers' certificates, in PEM. Empty: the system's."`
}

// Redis configures the shared index. An empty Addr selects the embedded one.
type Redis struct {
	Addr              string `key:"addr" check:"addresses" help:"host:port of Redis. Separate several cluster nodes or sentinels with commas."`
	Username          string `key:"username" help:"ACL user."`
	Password          string `key:"password" is:"secret" help:"Password."`
	DB                int    `key:"db" min:"0" help:"Database number."`
	TLS               bool   `key:"tls" help:"Connect over TLS."`
	SentinelMaster    string `key:"sentinel_master" help:"Name of the master, when addr names sentinels."`
	ClientCacheSize   int64  `key:"client_cache_size" def:"8MiB" min:"1KiB" help:"Memory for the client-side cache of each connection."`
	DeleteRemovesPage bool   `key:"delete_removes_page" help:"Take a record that is missing from Redis for the removal of its page. An eviction or a lost write then removes pages too."`
}

// Storage configures the store.
type Storage struct {
	BasePath        string  `key:"base_path" def:"cache/" check:"filled" help:"Folder for page bodies, relative to the working directory. Safe to delete at any time."`
	StatePath       string  `key:"state_path" def:"state/" check:"filled" help:"Folder for the embedded index, the queues and the generated key."`
	MaxSize         int64   `key:"max_size" def:"10GiB" help:"Disk budget, kept by eviction. 0: none."`
	MemoryLimit     int64   `key:"memory_limit" def:"256MiB" min:"1" help:"Budget of the hot tier."`
	SendfileMinSize int64   `key:"sendfile_min_size" def:"32KiB" help:"Smaller bodies are sent from memory, the others by sendfile."`
	MaxOpenFiles    int     `key:"max_open_files" def:"4096" min:"1" help:"Descriptors kept open for sendfile."`
	Compression     string  `key:"compression" is:"ignored" help:"Has no effect: the plain body and its gzip, brotli and zstd copies are kept."`
	Cleanup         Cleanup `key:"cleanup" help:"The worker that removes expired folders."`
}

// Cleanup configures the removal of expired folders.
type Cleanup struct {
	Enabled      bool          `key:"enabled" def:"true" help:"Turns the worker on."`
	Interval     time.Duration `key:"interval" def:"1h" min:"1ms" help:"Time between runs."`
	SafetyMargin time.Duration `key:"safety_margin" def:"2h" help:"How long files outlive their stale period."`
}

// Chrome configures the pool of browsers.
type Chrome struct {
	Path           string        `key:"path" help:"The browser's executable. Empty: look on PATH and in the usual places."`
	PoolSize       int           `key:"pool_size" def:"auto" is:"auto" min:"1" max:"256" help:"Browser processes. auto: by cores and memory."`                 // 0 for auto
	TabsPerBrowser int           `key:"tabs_per_browser" def:"auto" is:"auto" min:"1" max:"256" help:"Renders that one browser runs at once. auto: by cores."` // 0 for auto
	QueueSize      int           `key:"queue_size" def:"256" min:"0" help:"Renders that may wait for a tab. Past it a request gets a stale copy, else the origin's plain page."`
	Restart        ChromeRestart `key:"restart" help:"When a browser is drained and replaced."`
	Render         ChromeRender  `key:"render" help:"Bounds on every render."`
}

// ChromeRestart says when a browser is replaced.
type ChromeRestart struct {
	AfterCount  int           `key:"after_count" def:"1000" min:"0" help:"After this many renders. 0: never."`
	AfterTime   time.Duration `key:"after_time" def:"1h" help:"At this age. 0: never."`
	AfterMemory int64         `key:"after_memory" def:"2GiB" min:"0" help:"When its processes hold this much memory of their own. 0: never."`
}

// ChromeRender bounds every render.
type ChromeRender struct {
	MaxTimeout time.Duration `key:"max_timeout" def:"60s" min:"1ms" is:"live" help:"Caps render.timeout."`
}

// Fallback configures the second-tier cache.
type Fallback struct {
	S3 S3 `key:"s3" help:"An S3-compatible bucket. Setting bucket turns it on."`
}

// S3 names a bucket. An empty Bucket turns the tier off.
type S3 struct {
	Endpoint  string `key:"endpoint" check:"url" help:"URL of the service. Empty: Amazon S3."`
	Bucket    string `key:"bucket" help:"Name of the bucket."`
	Region    string `key:"region" def:"us-east-1" help:"Region of the bucket."`
	Prefix    string `key:"prefix" help:"Put before every object's name."`
	AccessKey string `key:"access_key" is:"secret" help:"Access key."`
	SecretKey string `key:"secret_key" is:"secret" help:"Secret key."`
}

// Recache configures background renders.
type Recache struct {
	RSCapacityReserved float64       `key:"rs_capacity_reserved" def:"0.3" min:"0" max:"1" is:"restart" help:"Share of Chrome's tabs, and of the processors, that background renders leave to live requests."`
	MaxRetries         int           `key:"max_retries" def:"3" min:"0" max:"100" help:"Further attempts at a failed job before it shows as failed."`
	RetryDelay         time.Duration `key:"retry_delay" def:"5s" min:"1ms" help:"Wait before the first retry. Each further one waits twice as long."`
	Lease              time.Duration `key:"lease" def:"30s" min:"1s" help:"How soon the jobs of a daemon that died go to another."`
	SitemapInterval    time.Duration `key:"sitemap_interval" def:"1h" min:"100ms" help:"Time between readings of each host's sitemaps."`
	MaxQueued          int           `key:"max_queued" def:"5000000" min:"1" help:"Most jobs that one host may have waiting."`
}

// ClientIP says whose word is taken for the visitor's address and scheme.
type ClientIP struct {
	Headers        []string `key:"headers" check:"header_name" help:"Headers that hold the visitor's address, tried in order."`
	TrustedProxies []string `key:"trusted_proxies" def:"127.0.0.0/8,::1" check:"network" help:"Addresses and CIDR ranges whose forwarding headers are believed."`

	trusted networks
}

// Trusts reports whether addr is a trusted proxy.
func (c *ClientIP) Trusts(addr netip.Addr) bool { return c.trusted.contain(addr) }

// Limits bounds what is read or kept.
type Limits struct {
	URL            int64 `key:"url" def:"8KiB" min:"64" max:"1MiB" help:"A longer URL gets 414."`
	RequestHeaders int64 `key:"request_headers" def:"64KiB" min:"512" max:"16MiB" help:"Larger request headers get 431."`
	RenderedPage   int64 `key:"rendered_page" def:"20MiB" min:"1" max:"1GiB" help:"A larger page is a failed render."`
	StoredBody     int64 `key:"stored_body" def:"64MiB" min:"1" max:"1GiB" help:"A larger body from an origin is streamed through, not stored."`
	OptInBody      int64 `key:"opt_in_body" def:"2MiB" min:"1" max:"1GiB" help:"The same, in opt_in mode."`
	AdminRequest   int64 `key:"admin_request" def:"8MiB" min:"64" max:"1GiB" help:"A larger admin request gets 413."`
	AdminURLs      int   `key:"admin_urls" def:"10000" min:"1" help:"An admin request with more URLs, prefixes and tags gets 400."`
	Sitemap        int64 `key:"sitemap" def:"50MiB" min:"1" help:"A sitemap that unpacks to more is refused."`
	SitemapURLs    int   `key:"sitemap_urls" def:"50000" min:"1" help:"A sitemap with more entries is refused."`
	SitemapDepth   int   `key:"sitemap_depth" def:"3" min:"0" max:"16" help:"Most levels of sitemap indexes."`
	Config         int64 `key:"config" def:"16MiB" min:"1KiB" max:"1GiB" help:"A configuration that grows larger with its aliases expanded is refused."`
}

// Registry exists so that Edge Gateway files load.
type Registry struct {
	SelectionStrategy string `key:"selection_strategy" is:"ignored" help:"Has no effect: a render goes to the least loaded node."`
}
