package chaos

import (
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/pagekiln/pagekiln/internal/faultnet"
	"github.com/pagekiln/pagekiln/internal/gatewaytest"
)

// A fault breaks something, calls hold, which returns after a spell of load, and mends it.
type fault struct {
	name     string
	run      func(w *world, hold func())
	redis    bool // only with Redis
	restarts bool // ends the process, and with it any leak
}

var faults = []fault{
	{name: "disk full", run: limited(unix.RLIMIT_FSIZE, 100)},
	{name: "cache folder not writable", run: blockFolder},
	{name: "cache folder deleted", run: repeatedly(func(w *world) { _ = os.RemoveAll(w.cache()) })},
	{name: "files truncated", run: damaging(func(f *os.File, at int64) { _ = f.Truncate(at) })},
	{name: "files corrupted", run: damaging(func(f *os.File, at int64) { _, _ = f.WriteAt([]byte("!?"), at) })},
	{name: "index corrupted", run: func(w *world, hold func()) { w.corruptIndex(); hold() }},
	{name: "no free descriptors", run: limited(unix.RLIMIT_NOFILE, 3)},
	{name: "Chrome frozen", run: freezeChrome},
	{name: "S3 slow", run: onS3(faultnet.Slow)},
	{name: "S3 resetting", run: onS3(faultnet.Reset)},
	{name: "S3 gone", run: onS3(faultnet.Silent)},
	{name: "origin slow", run: onOrigin(faultnet.Slow)},
	{name: "origin resetting", run: onOrigin(faultnet.Reset)},
	{name: "origin gone", run: onOrigin(faultnet.Silent)},
	{name: "slow clients", run: badClients(false)},
	{name: "vanishing clients", run: badClients(true)},
	{name: "reload", run: repeatedly(func(w *world) { w.gateway.Signal(syscall.SIGHUP) })},

	{name: "Redis frozen", redis: true, run: func(w *world, hold func()) { w.redis.Freeze(); hold(); w.redis.Thaw() }},
	{name: "Redis killed", redis: true, run: func(w *world, hold func()) { w.redis.Kill(); hold(); w.redis.Restart() }},
	{name: "Redis flushed", redis: true, run: repeatedly(func(w *world) { w.redis.Command("FLUSHALL") })},
	{name: "Redis full", redis: true, run: func(w *world, hold func()) {
		w.redis.Command("CONFIG", "SET", "maxmemory", "1")
		hold()
		w.redis.Command("CONFIG", "SET", "maxmemory", "0")
	}},

	{name: "kill -9 during writes", restarts: true, run: killed(func(*world) {})},
	{name: "start on a corrupt index", restarts: true, run: killed((*world).corruptIndex)},
	{name: "empty disk, origin resetting", restarts: true, run: func(w *world, hold func()) {
		onOrigin(faultnet.Reset)(w, func() {
			killed(func(w *world) {
				w.must(errors.Join(os.RemoveAll(w.cache()), os.RemoveAll(filepath.Join(w.gateway.Dir, "state"))))
			})(w, hold)
		})
	}},
	{name: "drain", restarts: true, run: drain},
}

// limited lowers a resource limit of the gateway. One on file sizes stands in
// for a full disk, which only root could mount.
func limited(resource int, to uint64) func(*world, func()) {
	return func(w *world, hold func()) {
		var old unix.Rlimit
		w.must(unix.Prlimit(w.gateway.PID(), resource, nil, &old))
		w.must(unix.Prlimit(w.gateway.PID(), resource, &unix.Rlimit{Cur: to, Max: old.Max}, nil))
		hold()
		w.must(unix.Prlimit(w.gateway.PID(), resource, &old, nil))
	}
}

// blockFolder stands in for a read-only disk: permissions would not stop root.
func blockFolder(w *world, hold func()) {
	gatewaytest.Eventually(w.t, "a file to take the folder's place", func() bool {
		return os.RemoveAll(w.cache()) == nil && os.WriteFile(w.cache(), nil, 0o400) == nil
	})
	hold()
	w.must(os.Remove(w.cache()))
}

// repeatedly strikes five times a second. Errors in a strike are races with
// the gateway, which is moving the same files.
func repeatedly(strike func(*world)) func(*world, func()) {
	return func(w *world, hold func()) {
		done := make(chan struct{})
		var striking sync.WaitGroup
		defer striking.Wait()
		defer close(done)
		striking.Go(func() {
			for strike(w); ; strike(w) {
				select {
				case <-done:
					return
				case <-time.After(200 * time.Millisecond):
				}
			}
		})
		hold()
	}
}

func damaging(damage func(f *os.File, at int64)) func(*world, func()) {
	return repeatedly(func(w *world) {
		for _, path := range w.files() {
			f, err := os.OpenFile(path, os.O_WRONLY, 0)
			if err != nil {
				continue
			}
			if info, err := f.Stat(); err == nil && info.Size() > 0 {
				damage(f, w.random.Int64N(info.Size()))
			}
			f.Close()
		}
	})
}

// corruptIndex overwrites the file from a random page on.
func (w *world) corruptIndex() {
	f, err := os.OpenFile(filepath.Join(w.gateway.Dir, "state", "index.db"), os.O_WRONLY, 0)
	w.must(err)
	defer f.Close()
	noise := make([]byte, 256<<10)
	_, _ = rand.NewChaCha8([32]byte{byte(w.random.Uint32())}).Read(noise)
	_, err = f.WriteAt(noise, w.random.Int64N(4)*4096)
	w.must(err)
}

func freezeChrome(w *world, hold func()) {
	groups := w.status().Pool.Groups
	if len(groups) == 0 {
		w.t.Fatal("the gateway has no browser to freeze")
	}
	signal := func(sig syscall.Signal) {
		for _, group := range groups {
			_ = syscall.Kill(-group, sig) // the gateway may have replaced the browser
		}
	}
	signal(syscall.SIGSTOP)
	defer signal(syscall.SIGCONT)
	// A page without a copy has to wait for the frozen browser.
	w.probes++
	path := fmt.Sprint("/probe/", w.probes)
	var visitor sync.WaitGroup
	defer visitor.Wait()
	visitor.Go(func() {
		c := connection{addr: w.gateway.Addr}
		defer c.close()
		_, before := w.load.now()
		w.load.count(path, false, c.get(path, gatewaytest.Googlebot, false), before)
	})
	hold()
}

func onS3(state faultnet.Fault) func(*world, func()) {
	return func(w *world, hold func()) {
		w.s3.Set(state)
		hold()
		w.s3.Set(faultnet.Sound)
	}
}

func onOrigin(state faultnet.Fault) func(*world, func()) {
	return func(w *world, hold func()) {
		if state != faultnet.Slow {
			w.load.toggle(&w.load.excuses.originDown)
			defer w.load.toggle(&w.load.excuses.originDown)
		}
		w.origin.Set(state)
		hold()
		w.origin.Set(faultnet.Sound)
	}
}

// badClients either stall, in mid-request or with answers unread, or reset
// their connections at those points.
func badClients(vanish bool) func(*world, func()) {
	return func(w *world, hold func()) {
		var stalled []net.Conn
		repeatedly(func(w *world) {
			for i := 0; i < 10 && len(stalled) < 200; i++ {
				conn, err := net.Dial("tcp", w.gateway.Addr)
				if err != nil {
					w.t.Errorf("a new client: %v", err)
					return
				}
				_ = conn.(*net.TCPConn).SetReadBuffer(1)
				text := strings.Repeat(request(fmt.Sprint([]string{"/cached/", "/live/"}[i%2], w.random.IntN(cachedPages)), gatewaytest.Browser, false), 30)
				if i%3 == 0 {
					text = text[:40]
				}
				_, _ = io.WriteString(conn, text) // this client does not care
				if vanish {
					time.Sleep(time.Duration(w.random.IntN(3000)) * time.Microsecond)
					_ = conn.(*net.TCPConn).SetLinger(0)
					conn.Close()
				} else {
					stalled = append(stalled, conn)
				}
			}
		})(w, hold)
		for _, conn := range stalled {
			conn.Close()
		}
	}
}

func killed(meanwhile func(*world)) func(*world, func()) {
	return func(w *world, hold func()) {
		w.load.toggle(&w.load.excuses.gatewayDown)
		w.gateway.Kill()
		meanwhile(w)
		w.gateway.Start()
		w.load.toggle(&w.load.excuses.gatewayDown)
		hold()
	}
}

// drain stops the gateway while a slow origin keeps requests running.
func drain(w *world, hold func()) {
	w.origin.Set(faultnet.Slow)
	hold()
	w.load.toggle(&w.load.excuses.draining)
	if code := w.gateway.Stop(); code != 0 {
		w.t.Errorf("the gateway exited with %d", code)
	}
	w.origin.Set(faultnet.Sound)
	w.gateway.Start()
	w.load.toggle(&w.load.excuses.draining)
}
