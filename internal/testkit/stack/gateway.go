package stack

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/pagekiln/pagekiln/internal/admin"
	"github.com/pagekiln/pagekiln/internal/config"
)

// The names and keys of the one host that a stack's gateways serve.
const (
	Domain    = "site.test"
	HostID    = 1
	RenderKey = "stack-render-key"
	AdminKey  = "stack-admin-key"
)

// Settings maps dotted configuration keys to values in YAML.
type Settings map[string]string

// With returns the settings with others laid over them.
func (s Settings) With(others Settings) Settings {
	all := Settings{}
	maps.Copy(all, s)
	maps.Copy(all, others)
	return all
}

// Set takes key=value, as a flag does.
func (s Settings) Set(pair string) error {
	key, value, found := strings.Cut(pair, "=")
	if !found || key == "" {
		return fmt.Errorf("%q is not KEY=VALUE, such as storage.memory_limit=1GiB", pair)
	}
	s[key] = value
	return nil
}

// String returns the settings as YAML.
func (s Settings) String() string {
	var out strings.Builder
	var open []string
	for _, key := range slices.Sorted(maps.Keys(s)) {
		path := strings.Split(key, ".")
		shared := 0
		for shared < min(len(open), len(path)-1) && open[shared] == path[shared] {
			shared++
		}
		for depth := shared; depth < len(path); depth++ {
			fmt.Fprintf(&out, "\n%s%s:", strings.Repeat("  ", depth), path[depth])
		}
		out.WriteString(" " + s[key])
		open = path
	}
	return out.String()
}

// Host returns the settings for a site at origin. Crawlers get snapshots, except
// under /plain/, which is cached as it is, and /live/, which is never cached.
// rules are further URL rules in YAML's flow style.
func Host(origin string, rules ...string) Settings {
	rules = append(rules,
		`{match: "/plain/*", action: bypass, bypass: {cache: {enabled: true}}}`,
		`{match: "/live/*", action: bypass}`)
	return Settings{"hosts": fmt.Sprintf(`[{id: %d, domain: %s, render_key: %s, origin: "http://%s", url_rules: [%s]}]`,
		HostID, Domain, RenderKey, origin, strings.Join(rules, ", "))}
}

// Gateway is a running pagekiln.
type Gateway struct {
	*Process
	AdminAddr string
	Admin     *admin.Client

	stack       *Stack
	dir, binary string
}

// Gateway starts the binary with its defaults, apart from addresses and the given settings.
func (s *Stack) Gateway(binary string, settings Settings) (*Gateway, error) {
	dir, err := s.Folder("pagekiln")
	if err != nil {
		return nil, err
	}
	g := &Gateway{Process: &Process{Addr: FreeAddr()}, AdminAddr: FreeAddr(), stack: s, dir: dir, binary: binary}
	g.Admin = admin.NewClient(g.AdminAddr, AdminKey)
	own := Settings{"eg_id": filepath.Base(dir), "server.listen": g.Addr, "admin.listen": g.AdminAddr, "internal.auth_key": AdminKey}
	if err := os.WriteFile(filepath.Join(dir, "pagekiln.yaml"), []byte(own.With(settings).String()), 0o600); err != nil {
		return nil, err
	}
	return g, g.Resume()
}

// Resume starts a gateway that has been stopped, with the same files and ports.
func (g *Gateway) Resume() error {
	p, err := g.stack.Start(g.dir, g.Addr, g.binary, "serve", "-c", "pagekiln.yaml")
	if err == nil {
		g.Process = p
	}
	return err
}

// Config returns the gateway's configuration, with its folders made absolute.
func (g *Gateway) Config() (*config.Config, error) {
	cfg, err := config.Load(filepath.Join(g.dir, "pagekiln.yaml"))
	if err != nil {
		return nil, err
	}
	for _, path := range []*string{&cfg.Storage.BasePath, &cfg.Storage.StatePath} {
		if !filepath.IsAbs(*path) {
			*path = filepath.Join(g.dir, *path)
		}
	}
	return cfg, nil
}

// Cluster starts Redis and the nodes, and returns when each node sees them all.
func (s *Stack) Cluster(binary string, nodes int, settings Settings) (gateways []*Gateway, redis *Process, err error) {
	if redis, err = s.Redis(); err != nil {
		return nil, nil, err
	}
	for range nodes {
		shared := Settings{"redis.addr": redis.Addr, "internal.listen": FreeAddr(), "cache_sharding.enabled": "true"}
		g, err := s.Gateway(binary, shared.With(settings))
		if err != nil {
			return nil, nil, err
		}
		gateways = append(gateways, g)
	}
	deadline := time.Now().Add(startTimeout)
	for _, g := range gateways {
		for {
			status, err := g.Admin.Status(s.ctx)
			if err != nil {
				return nil, nil, err
			}
			if len(status.Members) >= nodes {
				break
			}
			if time.Now().After(deadline) {
				return nil, nil, fmt.Errorf("node %s sees %d of %d members:\n%s", status.Node, len(status.Members), nodes, g.Output())
			}
			time.Sleep(50 * time.Millisecond)
		}
	}
	return gateways, redis, nil
}
