package shardnet

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"testing"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/store"
)

// direct leaves out the test's proxy between nodes.
func direct(c *config.Config, _ *Chrome) { c.Internal.Advertise = "" }

// listing is 64 KiB of markup that compresses about as a real page does.
func listing() (body []byte) {
	for random := rand.New(rand.NewPCG(1, 1)); len(body) < 64<<10; {
		body = fmt.Appendf(body, `<li class="item"><a href="/shop/%x">Item %d</a></li>`, random.Uint32(), random.IntN(1000))
	}
	return body[:64<<10]
}

func BenchmarkPull(b *testing.B) {
	_, nodes := startNodes(b, 2, direct)
	nodes[0].put("/a", listing())
	v := nodes[1].variant("/a")
	for b.Loop() {
		_, err := nodes[1].Pull(b.Context(), v, config.CacheSharding{})
		testkit.Must(b, err)
	}
}

// BenchmarkPush includes the receiver's write and its entry in Redis.
func BenchmarkPush(b *testing.B) {
	_, nodes := startNodes(b, 2, direct)
	body := listing()
	b.SetBytes(int64(len(body)))
	for i := 0; b.Loop(); i++ {
		b.StopTimer()
		v := nodes[0].put(fmt.Sprint("/", i), body)
		b.StartTimer()
		nodes[0].Push(b.Context(), v, body, sharding(2, config.HashModulo))
	}
	if s := nodes[0].Stats(); s.Pushes != uint64(b.N) {
		b.Errorf("%+v", s)
	}
}

// BenchmarkPurgeReachesAPeer times a whole-host purge from its start on one node
// until another stops serving the page.
func BenchmarkPurgeReachesAPeer(b *testing.B) {
	_, nodes := startNodes(b, 2, direct)
	const url = "https://example.com/a"
	for b.Loop() {
		b.StopTimer()
		nodes[1].put("/a", nil)
		b.StartTimer()
		_, err := nodes[0].store.Purge(b.Context(), store.Purge{Host: 1, Dims: []int{1}, All: true})
		testkit.Must(b, err)
		for nodes[1].store.Lookup(b.Context(), keyOf("/a"), url) != nil {
			runtime.Gosched()
		}
	}
}
