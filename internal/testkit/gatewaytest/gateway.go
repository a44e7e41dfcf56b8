// Package gatewaytest runs gateways for tests, in the test's process or as real
// processes, on free loopback ports and in scratch folders.
package gatewaytest

import (
	"io"
	"path/filepath"
	"strings"
	"testing"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/node"
	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/faultnet"
)

// AdminKey is the key of a gateway whose YAML sets none.
const AdminKey = "test-admin-key"

// Gateway is where a running gateway can be reached.
type Gateway struct {
	*Visitor         // of the public listener
	Addr      string // host:port of the public listener
	AdminAddr string
	Dir       string // holds cache/ and state/
	log       testkit.Buffer
	t         testing.TB
}

// New sets aside ports and a folder, for a test that puts a gateway together itself.
func New(t testing.TB) *Gateway {
	g := &Gateway{Addr: FreeAddr(t), AdminAddr: FreeAddr(t), Dir: t.TempDir(), t: t}
	g.Visitor = NewVisitor(t, g.Addr, ProtocolOf(t), nil)
	t.Cleanup(func() {
		if t.Failed() {
			log := g.Log()
			t.Logf("the log of the gateway at %s:\n%s", g.Addr, log[max(len(log)-8000, 0):])
		}
	})
	return g
}

// Log returns what the gateway has logged so far.
func (g *Gateway) Log() string { return g.log.String() }

// Console returns the writer whose text Log returns.
func (g *Gateway) Console() io.Writer { return &g.log }

// complete gives YAML the sections that keep a test's gateway to itself, unless
// it has them. Where it does, it can use {addr}, {admin}, {cache} and {state}.
func (g *Gateway) complete(yaml string) []byte {
	for _, line := range []string{
		`server: {listen: "{addr}", drain_timeout: 5s}`,
		`admin: {listen: "{admin}"}`,
		`storage: {base_path: "{cache}", state_path: "{state}"}`,
		`internal: {auth_key: ` + AdminKey + `}`,
		`chrome: {pool_size: 1}`,
	} {
		if key, _, _ := strings.Cut(line, " "); !strings.Contains("\n"+yaml, "\n"+key) {
			yaml += "\n" + line
		}
	}
	if g.protocol == HTTP2 {
		yaml = strings.Replace(yaml, "server: {", "server: {http2: {clear_text: true}, ", 1)
	}
	return []byte(strings.NewReplacer("{addr}", g.Addr, "{admin}", g.AdminAddr,
		"{cache}", filepath.Join(g.Dir, "cache"), "{state}", filepath.Join(g.Dir, "state")).Replace(yaml) + "\n")
}

// Local is a gateway in the test's own process.
type Local struct {
	*Gateway
	Node *node.Node
}

// Start runs a gateway until the test ends. Give it `roles: [gateway]` where the
// test renders nothing, and no Chrome is started.
func Start(t testing.TB, yaml string) *Local {
	t.Helper()
	l := &Local{Gateway: New(t)}
	l.Restart(yaml)
	t.Cleanup(func() { l.Node.Close() })
	return l
}

// Restart stops the gateway and starts it again, with the same ports and folders.
func (l *Local) Restart(yaml string) {
	l.t.Helper()
	if l.Node != nil {
		l.Node.Close()
	}
	n, err := node.Start(node.Options{Config: l.Parse(yaml), Version: "test", Console: &l.log, NeedChrome: true})
	if err != nil {
		l.t.Fatal(err)
	}
	l.Node = n
}

// Parse compiles YAML for this gateway.
func (g *Gateway) Parse(yaml string) *config.Config {
	g.t.Helper()
	c, err := config.Parse("test.yaml", g.complete(yaml))
	if err != nil {
		g.t.Fatal(err)
	}
	return c
}

// FreeAddr returns a loopback address that nothing listens on.
func FreeAddr(t testing.TB) string { return faultnet.FreeAddr(t) }
