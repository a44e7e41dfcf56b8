package chaos

import (
	"bytes"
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

	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/faultnet"
	"github.com/pagekiln/pagekiln/internal/testkit/gatewaytest"
)

// A fault breaks something, calls hold, which returns after a spell of load, and mends it.
type fault struct {
	name string
	run  func(w *world, hold func())
	// sign, if there is one, is a count that must grow: a fault that the gateway never met proves nothing.
	// After a restart it cannot be a metric, which begins again at 0.
	sign     func(*world) int
	redis    bool // only with Redis
	long     bool // only in the long form
	restarts bool // ends the process, and with it any leak
}

func metric(name string) func(*world) int {
	return func(w *world) int { return w.metric("pagekiln_" + name) }
}

func logged(text string) func(*world) int {
	return func(w *world) int { return strings.Count(w.gateway.Log(), text) }
}

func excused(w *world) int {
	t, _ := w.load.now()
	return t.excused
}

var (
	diskErrors   = metric("store_disk_errors_total")
	damagedFiles = metric("store_damaged_files_total")
	s3Errors     = metric("s3_errors_total")
	noRedis      = logged("Redis is unavailable")
	newIndex     = metric("index_rebuilds_total")
)

var faults = []fault{
	{name: "disk full", run: fillDisks, sign: diskErrors},
	{name: "disk read-only", run: protectCache, sign: diskErrors},
	{name: "cache folder deleted", run: repeatedly(func(w *world) { _ = os.RemoveAll(w.cache.folder) }), sign: damagedFiles},
	{name: "files truncated", run: damaging(func(f *os.File, at int64) { _ = f.Truncate(at) }), sign: damagedFiles},
	{name: "files corrupted", run: damaging(func(f *os.File, at int64) { _, _ = f.WriteAt([]byte("!?"), at) }), sign: damagedFiles},
	{name: "index corrupted", run: func(w *world, hold func()) { w.corruptIndex(); hold() }, sign: newIndex},
	{name: "history damaged", run: repeatedly((*world).damageHistory), sign: logged("history.db.damaged")},
	{name: "no free descriptors", run: limited(unix.RLIMIT_NOFILE, 3)},
	{name: "Chrome frozen", run: freezeChrome},
	{name: "S3 slow", run: onS3(faultnet.Slow)},
	{name: "S3 silent", run: onS3(faultnet.Silent)},
	{name: "S3 resetting", run: onS3(faultnet.Reset), sign: s3Errors},
	{name: "S3 gone", run: onS3(faultnet.Gone), sign: s3Errors},
	{name: "S3 with odd errors", run: withOddErrors, sign: func(w *world) int { return int(w.oddErrors.made.Load()) }},
	{name: "origin slow", run: onOrigin(faultnet.Slow)},
	{name: "origin silent", run: onOrigin(faultnet.Silent)},
	{name: "origin resetting", run: onOrigin(faultnet.Reset), sign: excused},
	{name: "origin gone", run: onOrigin(faultnet.Gone), sign: excused},
	{name: "slow clients", run: badClients(false)},
	{name: "vanishing clients", run: badClients(true)},
	{name: "reload", run: repeatedly(func(w *world) { w.gateway.Signal(syscall.SIGHUP) }), sign: logged("reloaded")},

	{name: "Redis frozen", redis: true, run: func(w *world, hold func()) { w.redis.Freeze(); hold(); w.redis.Thaw() }, sign: noRedis},
	{name: "Redis killed", redis: true, run: func(w *world, hold func()) { w.redis.Kill(); hold(); w.redis.Restart() }, sign: noRedis},
	{name: "Redis flushed", redis: true, run: repeatedly(func(w *world) { w.redis.Command("FLUSHALL") })},
	{name: "Redis full", redis: true, run: fillRedis("noeviction")},
	{name: "Redis evicting, volatile-lru", redis: true, long: true, run: fillRedis("volatile-lru"), sign: evictions},
	{name: "Redis evicting, allkeys-random", redis: true, long: true, run: fillRedis("allkeys-random"), sign: evictions},
	{name: "Redis from an older dump", redis: true, long: true, sign: noRedis, run: func(w *world, hold func()) {
		w.redis.Command("SAVE")
		w.whole() // which fills and purges a page
		w.redis.Kill()
		hold()
		w.redis.Restart()
	}},
	{name: "Redis denying MULTI", redis: true, long: true, run: denying("multi")},
	{name: "Redis denying scripts", redis: true, long: true, run: denying("evalsha"), sign: logged("may not know of every purge")},

	{name: "kill -9 during writes", restarts: true, run: killed(func(*world) {}), sign: excused},
	{name: "start on a corrupt index", restarts: true, run: killed((*world).corruptIndex), sign: logged("the index is corrupt")},
	{name: "start on a read-only disk", restarts: true, run: startReadOnly, sign: logged("cannot open the index")},
	{name: "empty disk, origin resetting", restarts: true, run: func(w *world, hold func()) {
		onOrigin(faultnet.Reset)(w, func() {
			w.restart(func() { w.must(errors.Join(os.RemoveAll(w.cache.folder), os.RemoveAll(w.state.folder))) })
			hold()
		})
	}},
	{name: "drain", restarts: true, run: drain},
}

func fillRedis(policy string) func(*world, func()) {
	return func(w *world, hold func()) {
		w.redis.Command("CONFIG", "SET", "maxmemory-policy", policy)
		w.redis.Command("CONFIG", "SET", "maxmemory", "1")
		hold()
		w.redis.Command("CONFIG", "SET", "maxmemory", "0")
	}
}

func evictions(w *world) (count int) {
	_, rest, _ := strings.Cut(w.redis.Command("INFO", "stats"), "evicted_keys:")
	_, _ = fmt.Sscan(rest, &count)
	return count
}

func denying(command string) func(*world, func()) {
	return func(w *world, hold func()) {
		w.redis.Command("ACL", "SETUSER", "default", "-"+command)
		hold()
		w.redis.Command("ACL", "SETUSER", "default", "+@all")
	}
}

// limited lowers a resource limit of the gateway.
func limited(resource int, to uint64) func(*world, func()) {
	return func(w *world, hold func()) {
		var old unix.Rlimit
		w.must(unix.Prlimit(w.gateway.PID(), resource, nil, &old))
		w.must(unix.Prlimit(w.gateway.PID(), resource, &unix.Rlimit{Cur: to, Max: old.Max}, nil))
		hold()
		w.must(unix.Prlimit(w.gateway.PID(), resource, &old, nil))
	}
}

// repeatedly does damage five times a second. Errors in doing so are races with
// the gateway, which is moving the same files.
func repeatedly(damage func(*world)) func(*world, func()) {
	return func(w *world, hold func()) {
		done := make(chan struct{})
		var damaging sync.WaitGroup
		defer damaging.Wait()
		defer close(done)
		damaging.Go(func() {
			for damage(w); ; damage(w) {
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
	f, err := os.OpenFile(filepath.Join(w.state.folder, "index.db"), os.O_WRONLY, 0)
	w.must(err)
	defer f.Close()
	noise := make([]byte, 256<<10)
	_, _ = rand.NewChaCha8([32]byte{byte(w.random.Uint32())}).Read(noise)
	_, err = f.WriteAt(noise, w.random.Int64N(4)*4096)
	w.must(err)
}

// damageHistory damages each SQLite file: the database, its log, or the log's index, which is mapped.
func (w *world) damageHistory() {
	suffix := []string{"", "", "-wal", "-shm"}[w.random.IntN(4)]
	for _, name := range []string{"history.db", "problems.db", "changes.db"} {
		w.damageState(name + suffix)
	}
}

// damageState cuts a file short, or writes over its start.
func (w *world) damageState(name string) {
	f, err := os.OpenFile(filepath.Join(w.state.folder, name), os.O_WRONLY, 0)
	if err != nil {
		return
	}
	defer f.Close()
	if w.random.IntN(2) == 0 {
		_ = f.Truncate(w.random.Int64N(3) * 2048)
	} else {
		_, _ = f.WriteAt(bytes.Repeat([]byte("!?"), 32<<10), w.random.Int64N(2)*4096)
	}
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
	defer w.insist(fmt.Sprint("/probe/", w.probes), gatewaytest.Googlebot)()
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
// their connections at those points. Half of them speak HTTP/2.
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
				path := fmt.Sprint([]string{"/cached/", "/live/"}[i%2], w.random.IntN(cachedPages()))
				text := strings.Repeat(request(path, gatewaytest.Browser, false), 30)
				if i >= 5 {
					text = streams(path, 10)
				}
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

// restart kills the gateway, and starts it again.
func (w *world) restart(meanwhile func()) {
	w.load.toggle(&w.load.excuses.gatewayDown)
	defer w.load.toggle(&w.load.excuses.gatewayDown)
	w.gateway.Kill()
	meanwhile()
	w.gateway.Start()
}

// killed strikes while pages expire and are written again. The start counts as recovery.
func killed(meanwhile func(*world)) func(*world, func()) {
	return func(w *world, _ func()) {
		for start := time.Now(); time.Since(start) < spell(); {
			w.await(time.Duration(500+w.random.IntN(500)) * time.Millisecond)
			w.restart(func() { meanwhile(w); w.mended = time.Now() })
		}
	}
}

// drain stops the gateway while a slow origin keeps requests running. The origin
// answers one of each protocol only when the gateway has stopped accepting.
func drain(w *world, hold func()) {
	w.origin.Set(faultnet.Slow)
	hold()
	passHeld := func(step chan struct{}) {
		for range 2 {
			select {
			case step <- struct{}{}:
			case <-time.After(30 * time.Second):
				w.t.Error("no request waits at the origin")
			}
		}
	}
	answered := w.insist(heldPath, gatewaytest.Browser)
	passHeld(w.site.arrive)
	w.load.toggle(&w.load.excuses.draining)
	exit := make(chan int, 1)
	go func() { exit <- w.gateway.Stop() }()
	testkit.Eventually(w.t, "the listener to close", func() bool {
		conn, err := net.Dial("tcp", w.gateway.Addr)
		if err == nil {
			conn.Close()
		}
		return err != nil
	})
	passHeld(w.site.goOn)
	answered()
	if code := <-exit; code != 0 {
		w.t.Errorf("the gateway exited with %d", code)
	}
	w.origin.Set(faultnet.Sound)
	w.mended = time.Now()
	w.gateway.Start()
	w.load.toggle(&w.load.excuses.draining)
}
