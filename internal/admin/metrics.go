package admin

import (
	"context"
	"slices"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/pagekiln/pagekiln/internal/audit"
)

// stateCollector reads the node's parts at each scrape.
type stateCollector struct{ *Options }

// emit sends one series. Its labels are given as names and values in turn.
type emit func(name, help string, value int64, label ...string)

// Describe sends nothing, which leaves Collect free to name its metrics in one place.
func (stateCollector) Describe(chan<- *prometheus.Desc) {}

func (c stateCollector) Collect(out chan<- prometheus.Metric) {
	emitter := func(kind prometheus.ValueType) emit {
		return func(name, help string, value int64, label ...string) {
			labels := prometheus.Labels{}
			for pair := range slices.Chunk(label, 2) {
				labels[pair[0]] = pair[1]
			}
			out <- prometheus.MustNewConstMetric(prometheus.NewDesc(name, help, nil, labels), kind, float64(value))
		}
	}
	gauge, counter := emitter(prometheus.GaugeValue), emitter(prometheus.CounterValue)

	gauge("build_info", "Always 1.", 1, "version", c.Version)
	gauge("cluster_members", "Nodes that this one knows of, itself included.", int64(len(c.Members())))

	pool := c.Pool()
	gauge("chrome_browsers", "Running browsers.", int64(pool.Browsers))
	gauge("chrome_tabs", "Renders that may run at once.", int64(pool.Tabs))
	gauge("chrome_busy_tabs", "Renders that are running.", int64(pool.Busy))
	gauge("chrome_queued_renders", "Renders that wait for a tab.", int64(pool.Queued))
	gauge("chrome_memory_bytes", "Memory of the browsers.", pool.Memory)
	counter("chrome_restarts_total", "Browsers replaced, for any reason.", pool.Restarts)
	counter("chrome_crashes_total", "Browsers that died or hung.", pool.Crashes)

	gauge("patient_groups", "Groups of pages that a second opinion has made patient.", int64(len(c.Patient())))
	gauge("endless_requests", "Kinds of request that renders have learnt not to wait for.", int64(len(c.Endless())))

	s := c.Store.Stats()
	gauge("index_up", "1 while Redis answers, or the embedded index can be written.", oneIf(s.IndexUp))
	gauge("purges_known", "1 while this node knows of every purge.", oneIf(s.PurgeDoubt == ""))
	counter("index_rebuilds_total", "Times that the embedded index was found damaged and begun anew.", int64(s.IndexRebuilds))
	gauge("store_hot_pages", "Pages in the hot tier.", s.HotPages)
	gauge("store_open_files", "Descriptors kept for sendfile.", int64(s.OpenFiles))
	for _, tier := range []struct {
		name        string
		used, limit int64
		evictions   uint64
	}{{"memory", s.MemoryBytes, s.MemoryLimit, s.MemoryEvictions}, {"disk", s.DiskBytes, s.DiskLimit, s.DiskEvictions}} {
		gauge("store_bytes", "Bytes that a tier holds.", tier.used, "tier", tier.name)
		gauge("store_limit_bytes", "A tier's budget; 0 for none.", tier.limit, "tier", tier.name)
		counter("store_evictions_total", "Entries evicted to keep a tier within its budget.", int64(tier.evictions), "tier", tier.name)
	}
	counter("store_disk_errors_total", "Writes to disk that failed.", int64(s.DiskErrors))
	counter("store_damaged_files_total", "Files found missing or corrupt.", int64(s.DamagedFiles))
	gauge("s3_queued", "Pages and purges that wait to be sent to S3.", int64(s.S3Queued+s.S3Owed))
	counter("s3_uploads_total", "Pages sent to S3.", int64(s.S3Uploaded))
	counter("s3_dropped_total", "Pages not sent to S3 because its queue was full.", int64(s.S3Dropped))
	counter("s3_errors_total", "Requests to S3 that failed.", int64(s.S3Errors))

	for _, cert := range c.Certificates.Status() {
		obtained := !cert.Expires.IsZero()
		gauge("certificate_ok", "1 while a certificate is in use and has no warning.", oneIf(obtained && cert.Warning == ""), "name", cert.Name)
		if obtained {
			gauge("certificate_expiry_timestamp_seconds", "When a certificate expires.", cert.Expires.Unix(), "name", cert.Name)
		}
	}

	if h := c.History.Stats(); h.Enabled {
		gauge("history_bytes", "Size of the history of crawlers' visits on disk.", h.Bytes)
		counter("history_written_total", "Visits written to the history.", int64(h.Written))
		counter("history_dropped_total", "Visits of which the history kept no row.", int64(h.Dropped))
	}
	c.collectProblems(gauge, counter)
	for url, good := range c.verification().goodSources() {
		gauge("verification_source_ok", "1 while an address list or key directory is in use and has no warning.", oneIf(good), "url", url)
	}

	daemon := c.Scheduler.Stats()
	for outcome, n := range map[string]uint64{"done": daemon.Done, "retried": daemon.Retried, "failed": daemon.Failed} {
		counter("recache_jobs_total", "Attempts at recache jobs on this node, by outcome.", int64(n), "outcome", outcome)
	}
	if counts, paused, err := allQueues(context.Background(), c.Options); err == nil {
		gauge("recache_paused", "1 while the daemons are paused.", oneIf(paused))
		for lane, n := range counts {
			gauge("recache_queue_jobs", "Jobs by state. Nodes that share Redis report the same queue.", int64(n), "state", string(lane))
		}
	}
}

func (c stateCollector) collectProblems(gauge, counter emit) {
	s := c.problemStatus(context.Background())
	if !s.Enabled {
		return
	}
	gauge("problems_bytes", "Size of the record of problems on disk.", s.Bytes)
	counter("problems_dropped_total", "Renders that could not be checked for problems, or not recorded.", int64(s.Dropped))
	if s.Error != "" {
		return // zeros would say that all is well
	}
	type series struct {
		host int
		kind audit.Kind
	}
	open := map[series]int64{}
	for _, count := range s.Open {
		open[series{count.HostID, count.Kind}] = int64(count.Problems)
	}
	for _, h := range c.Config().Hosts {
		for _, kind := range audit.Kinds {
			gauge("problems_open", "Open problems that are not muted. The nodes of a cluster report the same ones.", open[series{h.ID, kind}],
				"host", h.Domains[0], "kind", string(kind), "severity", string(kind.Severity()))
		}
	}
}

func oneIf(b bool) int64 {
	if b {
		return 1
	}
	return 0
}
