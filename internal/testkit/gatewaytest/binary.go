package gatewaytest

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"
)

// binaryVariable names a pagekiln that is built with the race detector. `make
// test` sets it, so that all packages share one build.
const binaryVariable = "PAGEKILN_TEST_BINARY"

// builds are this package's own, for a run without that variable.
var builds struct {
	sync.Mutex
	dir string
}

// Binary returns the path of the pagekiln command. For a test it has the race
// detector, and for a benchmark it does not. TestMain calls RemoveBinary.
func Binary(t testing.TB) string {
	t.Helper()
	if _, benchmark := t.(*testing.B); benchmark {
		return ShippedBinary(t)
	}
	path := os.Getenv(binaryVariable)
	if path == "" {
		return build(t, true)
	}
	// This look at the file also tells `go test` that its cached results depend on it.
	if _, err := os.Stat(path); err != nil {
		t.Fatalf("$%s: %v", binaryVariable, err)
	}
	return path
}

// ShippedBinary is Binary without the race detector, for a test of the gateway's
// use of memory. The detector multiplies that, and empties pools at random.
func ShippedBinary(t testing.TB) string {
	t.Helper()
	return build(t, false)
}

func build(t testing.TB, race bool) string {
	t.Helper()
	builds.Lock()
	defer builds.Unlock()
	if builds.dir == "" {
		var err error
		if builds.dir, err = os.MkdirTemp("", "pagekiln-test-"); err != nil {
			t.Fatal(err)
		}
	}
	flag := fmt.Sprint("-race=", race)
	path := filepath.Join(builds.dir, flag[1:], "pagekiln")
	if _, err := os.Stat(path); err != nil {
		if out, err := exec.Command("go", "build", flag, "-buildvcs=false", "-ldflags=-w", "-o", path, "github.com/pagekiln/pagekiln/cmd/pagekiln").CombinedOutput(); err != nil {
			t.Fatalf("go build: %v\n%s", err, out)
		}
	}
	return path
}

// RemoveBinary deletes what Binary has built.
func RemoveBinary() {
	if builds.dir != "" {
		os.RemoveAll(builds.dir)
	}
}
