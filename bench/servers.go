package main

import (
	"bytes"
	_ "embed" // for the peers' configurations
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"text/template"

	"github.com/pagekiln/pagekiln/internal/testkit/stack"
)

const ours = "pagekiln" // the names of the servers under test start with this

var (
	indexes = []string{"embedded", "redis"}
	doors   = []string{"proxy", "service"}

	//go:embed peers/nginx.conf
	nginxConf string
	//go:embed peers/varnish.vcl
	varnishConf string
)

// server is one way of asking one server for the site's pages.
type server struct {
	name    string
	addr    string
	pids    func() []int // whose CPU time counts
	prefix  string       // goes before a path in the request's target
	header  http.Header
	gateway *stack.Gateway // nil for a peer
	redis   *stack.Process

	// Set if addr speaks TLS.
	protocol  string
	transport http.RoundTripper
}

func peer(name string, p *stack.Process) *server {
	pids := func() []int { return slices.DeleteFunc(processTree(p.PID), isCacheLoader) }
	return &server{name: name, addr: p.Addr, pids: pids, header: http.Header{}}
}

// isCacheLoader knows the process that nginx starts for its first minute. It serves
// no request, and its end in the middle of a round would be taken for the server's.
func isCacheLoader(pid int) bool {
	title, _ := os.ReadFile(fmt.Sprintf("/proc/%d/cmdline", pid)) // one that has ended has none
	return bytes.HasPrefix(title, []byte("nginx: cache loader"))
}

// throughDoors returns a server for each chosen door of a gateway. Redis's time
// counts as the gateway's; that of its idle browser does not.
func (r *run) throughDoors(label string, g *stack.Gateway, redis *stack.Process) (servers []*server) {
	pids := func() []int {
		if redis != nil {
			return []int{g.PID, redis.PID}
		}
		return []int{g.PID}
	}
	for _, door := range r.doors {
		s := &server{name: ours + " " + label + " " + door, addr: g.Addr, pids: pids, header: http.Header{}, gateway: g, redis: redis}
		if door == "service" {
			s.prefix = "/render?url=http://" + stack.Domain
			s.header.Set("X-Render-Key", stack.RenderKey)
		}
		servers = append(servers, s)
	}
	return servers
}

// gateway starts a node with the given index, and returns its doors.
func (r *run) gateway(index string, settings stack.Settings) ([]*server, error) {
	settings = settings.With(stack.Settings{"bypass.cache.ttl": "1d"}) // as the peers have it
	var redis *stack.Process
	if index == "redis" {
		var err error
		if redis, err = r.stack.Redis(); err != nil {
			return nil, err
		}
		settings = settings.With(stack.Settings{"redis.addr": redis.Addr})
	}
	g, err := r.stack.Gateway(r.binary, settings.With(r.settings))
	if err != nil {
		return nil, err
	}
	return r.throughDoors(index, g, redis), nil
}

// startServers starts the named peers and a gateway for each index, in front of origin.
func (r *run) startServers(origin string, peers ...string) (servers []*server, err error) {
	for _, name := range peers {
		start := r.nginx
		if name == "varnish" {
			start = r.varnish
		}
		p, err := start(peerSettings{Origin: origin, Workers: strings.Count(r.stack.CPUs, ",") + 1})
		if err != nil {
			return nil, err
		}
		servers = append(servers, peer(name, p))
	}
	for _, index := range r.indexes {
		entrances, err := r.gateway(index, stack.Host(origin))
		if err != nil {
			return nil, err
		}
		servers = append(servers, entrances...)
	}
	return servers, nil
}

type peerSettings struct {
	Origin  string // to cache; or
	Files   string // a folder to serve
	Workers int
	// For a second listener of nginx, with TLS and HTTP/2.
	TLSAddr, Certificate string

	Addr           string
	Root           bool
	HTTP2Directive bool
}

func (r *run) configure(name, text string, s *peerSettings) (dir, file string, err error) {
	if dir, err = r.stack.Folder(name); err != nil {
		return "", "", err
	}
	s.Addr, s.Root = stack.FreeAddr(), os.Geteuid() == 0
	var out bytes.Buffer
	if err := template.Must(template.New(name).Parse(text)).Execute(&out, s); err != nil {
		return "", "", err
	}
	file = filepath.Join(dir, "conf")
	return dir, file, os.WriteFile(file, out.Bytes(), 0o600)
}

func (r *run) nginx(s peerSettings) (*stack.Process, error) {
	s.HTTP2Directive = hasHTTP2Directive(r.machine.Versions["nginx"])
	dir, file, err := r.configure("nginx", nginxConf, &s)
	if err != nil {
		return nil, err
	}
	return r.stack.Start(dir, s.Addr, "nginx", "-p", dir, "-c", file, "-e", "stderr")
}

// hasHTTP2Directive reports, from the output of nginx -v, whether HTTP/2 is turned on by
// a directive of its own. Before 1.25.1 it is a word of listen, which later versions warn of.
func hasHTTP2Directive(banner string) bool {
	var major, minor, patch int
	_, version, _ := strings.Cut(banner, "/")
	_, _ = fmt.Sscanf(version, "%d.%d.%d", &major, &minor, &patch)
	return slices.Compare([]int{major, minor, patch}, []int{1, 25, 1}) >= 0
}

func (r *run) varnish(s peerSettings) (*stack.Process, error) {
	dir, file, err := r.configure("varnish", varnishConf, &s)
	if err != nil {
		return nil, err
	}
	return r.stack.Start(dir, s.Addr, "varnishd", "-F", "-j", "none", "-n", filepath.Join(dir, "work"), "-f", file, "-a", s.Addr, "-T", "none",
		"-s", "malloc,2g", "-p", fmt.Sprint("thread_pools=", min(s.Workers, 2)), "-p", "thread_pool_min=200",
		"-p", "http_gzip_support=off") // or it would store gzip only, and unpack it for each plain hit
}
