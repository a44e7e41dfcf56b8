package recache

import (
	"compress/gzip"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"sync"
	"testing"
	"time"

	bolt "go.etcd.io/bbolt"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/redisconn"
	"github.com/pagekiln/pagekiln/internal/testkit/redistest"
)

var quiet = slog.New(slog.DiscardHandler)

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s: got %+v, want %+v", what, got, want)
	}
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func connect(t *testing.T, addr string) *redisconn.Conn {
	settings := config.Defaults().Redis
	settings.Addr = addr
	conn := redisconn.Open(settings, quiet)
	t.Cleanup(conn.Close)
	return conn
}

// rig is a queue, a host of its own in it, and a clock that the test moves.
type rig struct {
	*testing.T
	queue
	host int
	now  time.Time
}

func (r *rig) put(url string, lane Lane, in time.Duration) int {
	r.Helper()
	r.now = r.now.Add(time.Microsecond)
	added, err := r.add(r.Context(), r.host, []Job{{URL: url, Dim: 1, Priority: lane, At: r.now.Add(in)}})
	check(r.T, err)
	return added
}

// take returns the zero Job if none is due.
func (r *rig) take(lease string) Job {
	r.Helper()
	job, err := r.lease(r.Context(), []int{r.host + 1, r.host}, r.now, r.now.Add(time.Minute), lease)
	check(r.T, err)
	if job == nil {
		return Job{}
	}
	return *job
}

func (r *rig) move(job Job, lane Lane, in time.Duration) {
	r.Helper()
	job.Lane, job.At = lane, r.now.Add(in)
	check(r.T, r.queue.move(r.Context(), job, r.now))
}

// holds compares every lane that is not empty, as "lane:url,url".
func (r *rig) holds(want string) {
	r.Helper()
	counts, err := r.counts(r.Context(), r.host)
	check(r.T, err)
	var lanes []string
	for _, lane := range Lanes {
		jobs, err := r.list(r.Context(), r.host, lane, 0, 100)
		check(r.T, err)
		equal(r.T, "count of "+string(lane), counts[lane], len(jobs))
		var urls []string
		for _, job := range jobs {
			urls = append(urls, job.URL)
		}
		if urls != nil {
			lanes = append(lanes, string(lane)+":"+strings.Join(urls, ","))
		}
	}
	equal(r.T, "lanes", strings.Join(lanes, " "), want)
}

var queueScenarios = map[string]func(*rig){
	"urgent first, then in order, and nothing early": func(r *rig) {
		r.put("later", BotHit, time.Hour)
		r.put("bot", BotHit, 0)
		r.put("n1", Normal, 0)
		r.put("n2", Normal, 0)
		r.put("h", High, 0)
		for _, want := range []string{"h", "n1", "n2", "bot", ""} {
			equal(r.T, "job", r.take("a").URL, want)
		}
	},
	"no duplicates, and a job only moves up": func(r *rig) {
		added := []int{r.put("u", BotHit, time.Hour), r.put("u", BotHit, 0), r.put("u", Normal, 0), r.put("u", Normal, 0), r.put("u", High, 0), r.put("u", Normal, 0)}
		equal(r.T, "added", added, []int{1, 0, 1, 0, 0, 0})
		r.holds("high:u")
		r.move(r.take("a"), "", 0)
		r.holds("")
	},
	"an expired lease passes on, and its old holder has no say": func(r *rig) {
		r.put("u", Normal, 0)
		first := r.take("a")
		r.move(first, Running, 2*time.Minute)
		r.now = r.now.Add(90 * time.Second)
		equal(r.T, "while renewed", r.take("b").URL, "")
		r.now = r.now.Add(time.Minute)
		second := r.take("b")
		r.move(first, "", 0)
		r.holds("running:u")
		r.move(second, "", 0)
		r.holds("")
	},
	"a request during a run makes it run again": func(r *rig) {
		r.put("u", Normal, 0)
		job := r.take("a")
		equal(r.T, "added", []int{r.put("u", BotHit, 0), r.put("u", Normal, 0), r.put("u", High, 0)}, []int{0, 1, 0})
		r.move(job, Running, time.Minute)
		r.move(job, "", 0)
		r.holds("high:u")
	},
	"retries wait, failures show, and a new request clears them": func(r *rig) {
		const url = `http://h/"ü"/\?a=<b>`
		r.put(url, High, 0)
		job := r.take("a")
		job.Attempts, job.Error = 1, "it \"broke\"\n"
		r.move(job, High, time.Second)
		equal(r.T, "early", r.take("b").URL, "")
		r.now = r.now.Add(time.Second)
		job = r.take("b")
		equal(r.T, "kept", fmt.Sprint(job.Host, job.Dim, job.Attempts, job.Error), fmt.Sprint(r.host, 1, 1, "it \"broke\"\n"))
		r.move(job, Failed, 0)
		r.holds("failed:" + url)
		failed, _ := r.list(r.Context(), r.host, Failed, 0, 1)
		equal(r.T, "time", failed[0].At.UnixMicro(), r.now.UnixMicro())
		equal(r.T, "again", r.put(url, Normal, 0), 1)
		equal(r.T, "afresh", r.take("c").Attempts, 0)
	},
	"daemons at once never share a job": func(r *rig) {
		for i := range 40 {
			r.put(fmt.Sprint(i), Normal, 0)
		}
		var daemons sync.WaitGroup
		var taken sync.Map
		for range 4 {
			daemons.Go(func() {
				for range 10 {
					if _, twice := taken.LoadOrStore(r.take("a").URL, true); twice {
						r.Error("a job was leased twice, or not at all")
					}
				}
			})
		}
		daemons.Wait()
		page, _ := r.list(r.Context(), r.host, Running, 38, 5)
		equal(r.T, "last page", len(page), 2)
	},
	"notes": func(r *rig) {
		for _, value := range []string{"\x00\xff", ""} {
			check(r.T, r.setNote(r.Context(), "n", []byte(value), r.now, time.Hour))
			got, err := r.note(r.Context(), "n", r.now)
			check(r.T, err)
			equal(r.T, "note", string(got), value)
		}
	},
}

func TestQueues(t *testing.T) {
	server := redistest.Start(t)
	_, cluster := redistest.StartCluster(t)
	embedded := newBoltQueue(t.TempDir(), quiet)
	defer embedded.close()
	for backend, q := range map[string]queue{"embedded": embedded, "redis": redisQueue{connect(t, server.Addr)}, "cluster": redisQueue{connect(t, cluster)}} {
		host := 0
		for name, scenario := range queueScenarios {
			host += 2
			t.Run(backend+"/"+name, func(t *testing.T) { scenario(&rig{t, q, host, time.Now()}) })
		}
	}
	keys := strings.Fields(server.Command("KEYS", "*"))
	for _, key := range keys {
		if strings.TrimSpace(server.Command("TTL", key)) == "-1" {
			t.Errorf("%s never expires", key)
		}
	}
	equal(t, "some keys", len(keys) > 0, true)
}

// These bytes are the stored forms of version 1, and must stay readable.
func TestStoredJobsOpenAndNewerOnesAreDropped(t *testing.T) {
	server, embedded := redistest.Start(t), newBoltQueue(t.TempDir(), quiet)
	defer embedded.close()
	for i, job := range []string{`{"v":2,"shape":"unknown"}`, `{"v":1,"url":"http://h/","dim":2,"lane":"normal","priority":"normal","attempts":1}`} {
		id, at := fmt.Sprint(i), "\x00\x06\x00\x00\x00\x00\x00\x00"
		server.Command("HSET", "{recache}:1:jobs", id, job)
		server.Command("ZADD", "{recache}:1:normal", "1688849860263936", id)
		check(t, embedded.update(func(tx *bolt.Tx) error {
			jobs, _ := tx.CreateBucketIfNotExists([]byte("jobs:1"))
			lane, _ := tx.CreateBucketIfNotExists([]byte("normal:1"))
			return errors.Join(jobs.Put([]byte(id), []byte(at+job)), lane.Put([]byte(at+id), nil), lane.SetSequence(uint64(i+1)))
		}))
	}
	for _, q := range []queue{embedded, redisQueue{connect(t, server.Addr)}} {
		r := &rig{t, q, 1, time.Now()}
		r.take("a")
		r.take("a")
		r.holds("running:http://h/")
	}
	note, _ := hex.DecodeString("01" + "0000000000000009" + "0000000000000001" + "0000000000000002" + "0000000000000003")
	equal(t, "marks", decodeHistory(note, 9), sitemapHistory{1: {2, 3}})
	note[0]++
	equal(t, "newer marks", decodeHistory(note, 9), nil)
}

func TestAQueueFileOfVersion1Opens(t *testing.T) {
	sample, err := os.Open("testdata/v1/queue.db.gz")
	check(t, err)
	defer sample.Close()
	unpacked, err := gzip.NewReader(sample)
	check(t, err)
	content, err := io.ReadAll(unpacked)
	dir := t.TempDir()
	check(t, errors.Join(err, os.WriteFile(filepath.Join(dir, "queue.db"), content, 0o600)))
	r := &rig{t, newBoltQueue(dir, quiet), 1, time.Now()}
	defer r.close()
	equal(t, "jobs", []string{r.take("a").URL, r.take("a").URL, r.take("a").URL, r.take("a").URL}, []string{"running", "urgent", "waiting", ""})
}

func TestEmbeddedQueueOutlivesItsProcess(t *testing.T) {
	dir := t.TempDir()
	r := &rig{t, newBoltQueue(dir, quiet), 1, time.Now()}
	r.put("running", High, 0)
	r.put("waiting", Normal, 0)
	r.take("a")
	next := newBoltQueue(dir, quiet)
	defer next.close()
	if _, err := next.counts(t.Context(), 1); err == nil || !strings.Contains(err.Error(), "another process") {
		t.Errorf("while the file is in use: got %v", err)
	}
	check(t, r.close())
	r.queue = next
	equal(t, "jobs, with no wait for the old lease", r.take("b").URL+" "+r.take("b").URL, "running waiting")
}

func TestDamagedFileIsSetAside(t *testing.T) {
	for name, damage := range map[string]func([]byte) []byte{
		"garbage":   func([]byte) []byte { return []byte(strings.Repeat("x", 1<<16)) },
		"cut short": func(b []byte) []byte { return b[:2*os.Getpagesize()] },
		"stub":      func(b []byte) []byte { return b[:100] },
		"zeroed":    func(b []byte) []byte { clear(b[2*os.Getpagesize():]); return b },
	} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			r, path := &rig{t, newBoltQueue(dir, quiet), 1, time.Now()}, filepath.Join(dir, "queue.db")
			r.put("old", High, 0)
			check(t, r.close())
			whole, _ := os.ReadFile(path)
			check(t, os.WriteFile(path, damage(whole), 0o600))
			r.queue = newBoltQueue(dir, quiet)
			defer r.close()
			r.put("new", High, 0)
			r.holds("high:new")
			_, err := os.Stat(path + ".damaged")
			check(t, err)
		})
	}
}
