package cdp

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	proto "github.com/chromedp/cdproto/cdp"
	"github.com/chromedp/cdproto/page"
	"github.com/chromedp/cdproto/runtime"
	"github.com/prometheus/procfs"
	"go.uber.org/goleak"

	"github.com/pagekiln/pagekiln/internal/testkit"
)

const ownerMode = "CDP_TEST_OWN_A_BROWSER"

func TestMain(m *testing.M) {
	if os.Getenv(ownerMode) != "" {
		ownABrowser()
		return
	}
	goleak.VerifyTestMain(m)
}

// ownABrowser starts a browser, prints its process group, and waits to be killed.
func ownABrowser() {
	path, _ := Find("")
	b, err := Launch{Path: path}.Start(context.Background())
	if err != nil {
		fmt.Println(err)
		return
	}
	fmt.Println(b.process.group)
	_, _ = io.Copy(io.Discard, os.Stdin)
}

func newPool(t *testing.T, o PoolOptions) *Pool[string, *Tab] {
	t.Helper()
	var err error
	if o.Launch.Path, err = Find(o.Launch.Path); err != nil {
		t.Fatal(err)
	}
	o.Browsers, o.Tabs = 1, 2
	p, err := NewPool[string, *Tab](o)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(p.Close)
	return p
}

func borrow(t *testing.T, p *Pool[string, *Tab], key string) (*Lease[string, *Tab], error) {
	return p.Acquire(t.Context(), Claim{}, key, func(b *Browser) (*Tab, error) { return b.NewTab(t.Context(), "", nil) })
}

func mustBorrow(t *testing.T, p *Pool[string, *Tab], key string) *Lease[string, *Tab] {
	t.Helper()
	l, err := borrow(t, p, key)
	if err != nil {
		t.Fatal(err)
	}
	return l
}

func evaluate(t *testing.T, tab *Tab, expression string) string {
	t.Helper()
	r, err := Call(t.Context(), tab.Session, runtime.Evaluate, runtime.EvaluateParams{Expression: expression})
	if err != nil {
		t.Fatal(err)
	}
	return string(r.Result.Value)
}

func TestATabIsLentAgainOnlyUnderItsKey(t *testing.T) {
	p := newPool(t, PoolOptions{})
	var uses []string
	for _, key := range []string{"a", "b", "a", "c", "a", "b"} { // c pushes b out
		l := mustBorrow(t, p, key)
		uses = append(uses, evaluate(t, l.Tab, "self.uses = (self.uses ?? 0) + 1"))
		l.Release(true)
	}
	if got := strings.Join(uses, ""); got != "112131" {
		t.Errorf("uses %s, want 112131", got)
	}
}

func TestABuildThatPanicsGivesItsPlaceBack(t *testing.T) {
	p := newPool(t, PoolOptions{})
	defer func() {
		if cause, busy := recover(), p.Stats().Busy; cause != "broken" || busy != 0 {
			t.Errorf("%d tabs are busy after %v", busy, cause)
		}
	}()
	_, _ = p.Acquire(t.Context(), Claim{}, "", func(*Browser) (*Tab, error) { panic("broken") })
}

func TestLargeMessagesErrorsAndACrashedTab(t *testing.T) {
	p := newPool(t, PoolOptions{})
	l := mustBorrow(t, p, "")
	large := `"` + strings.Repeat("x", 3<<20) + `"`
	if got := evaluate(t, l.Tab, large); got != large {
		t.Errorf("%d bytes came back, want %d", len(got), len(large))
	}
	unknown := proto.Command[proto.Empty, proto.Empty]{Method: "No.such"}
	if _, err := Call(t.Context(), l.Tab.Session, unknown, proto.Empty{}); err == nil || !strings.Contains(err.Error(), "No.such") {
		t.Errorf("an unknown command: %v", err)
	}
	if _, err := Call(t.Context(), l.Tab.Session, page.Crash, proto.Empty{}); !errors.Is(err, ErrGone) {
		t.Errorf("got %v, want ErrGone", err)
	}
	l.Release(true)
	l = mustBorrow(t, p, "")
	defer l.Release(false)
	if got := evaluate(t, l.Tab, "6 * 7"); got != "42" {
		t.Errorf("the next tab says %s", got)
	}
}

func TestARecycledBrowserDrainsBesideItsReplacement(t *testing.T) {
	for name, o := range map[string]PoolOptions{
		"count":  {RecycleAfterCount: 1},
		"age":    {RecycleAfterTime: time.Millisecond},
		"memory": {RecycleAfterMemory: 1},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := newPool(t, o)
			l := mustBorrow(t, p, "")
			old := l.member.process.group
			testkit.Eventually(t, "a second browser runs", func() bool { return p.Stats().Browsers >= 2 })
			if got := evaluate(t, l.Tab, "6 * 7"); got != "42" {
				t.Errorf("the old tab says %s", got)
			}
			l.Release(true)
			testkit.Eventually(t, "the old browser ends", func() bool { return !slices.Contains(p.Stats().Groups, old) && !runs(old) })
		})
	}
}

func TestThePoolSaysWhyItHasNoBrowserAndRecovers(t *testing.T) {
	chrome, err := Find("")
	if err != nil {
		t.Fatal(err)
	}
	wrapper := filepath.Join(t.TempDir(), "chrome")
	script := fmt.Sprintf("#!/bin/sh\n[ -e \"$0.broken\" ] && { echo libmissing.so >&2; exit 1; }\nexec %q \"$@\"\n", chrome)
	if err := os.WriteFile(wrapper, []byte(script), 0o700); err != nil {
		t.Fatal(err)
	}
	p := newPool(t, PoolOptions{Launch: Launch{Path: wrapper}})
	if err := errors.Join(os.WriteFile(wrapper+".broken", nil, 0o600), syscall.Kill(-p.Stats().Groups[0], syscall.SIGKILL)); err != nil {
		t.Fatal(err)
	}
	testkit.Eventually(t, "the crash is seen", func() bool { return p.Stats().Crashes == 1 })
	if _, err := borrow(t, p, ""); err == nil || !strings.Contains(err.Error(), "libmissing.so") {
		t.Errorf("got %v, want the browser's own words", err)
	}
	if err := os.Remove(wrapper + ".broken"); err != nil {
		t.Fatal(err)
	}
	testkit.Eventually(t, "a browser runs again", func() bool { return p.Stats().Browsers == 1 })
	mustBorrow(t, p, "").Release(false)
}

func TestAMissingBrowserSaysHowToInstallOne(t *testing.T) {
	if _, err := Find("/no/such/chrome"); !errors.Is(err, ErrNoChrome) || !strings.Contains(err.Error(), "/no/such/chrome") {
		t.Errorf("got %v", err)
	}
}

func TestTheHeadlessShellIsPreferred(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("PATH", dir)
	for _, name := range []string{"chromium", "google-chrome", "chromium-headless-shell"} {
		if err := os.WriteFile(filepath.Join(dir, name), nil, 0o700); err != nil {
			t.Fatal(err)
		}
	}
	if found, err := Find(""); filepath.Base(found) != "chromium-headless-shell" {
		t.Errorf("got %s, %v", found, err)
	}
}

// runs reports whether a process of the group lives; one that waits to be reaped does not.
func runs(group int) bool {
	all, err := procfs.AllProcs()
	if err != nil {
		return syscall.Kill(-group, 0) == nil
	}
	return slices.ContainsFunc(all, func(p procfs.Proc) bool {
		stat, err := p.Stat()
		return err == nil && stat.PGRP == group && stat.State != "Z"
	})
}

func TestNothingOutlivesAnOwnerThatIsKilled(t *testing.T) {
	temp := t.TempDir()
	owner := exec.Command(os.Args[0])
	owner.Env = append(os.Environ(), ownerMode+"=1", "TMPDIR="+temp)
	_, inErr := owner.StdinPipe()
	out, outErr := owner.StdoutPipe()
	if err := errors.Join(inErr, outErr, owner.Start()); err != nil {
		t.Fatal(err)
	}
	line, _ := bufio.NewReader(out).ReadString('\n')
	var group int
	_, _ = fmt.Sscan(line, &group)
	files := func() int {
		entries, _ := os.ReadDir(temp)
		return len(entries)
	}
	if group == 0 || !runs(group) || files() == 0 {
		t.Errorf("no browser with a profile runs: %s", line)
	}
	_ = owner.Process.Kill()
	_ = owner.Wait()
	testkit.Eventually(t, "the browser and its profile are gone", func() bool { return t.Failed() || !runs(group) && files() == 0 })
}
