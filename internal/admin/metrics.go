package admin

import (
	"context"

	"github.com/prometheus/client_golang/prometheus"
)

// stateCollector reads the node's parts at each scrape.
type stateCollector struct{ *Options }

// Describe sends nothing, which leaves Collect free to name its metrics in one place.
func (stateCollector) Describe(chan<- *prometheus.Desc) {}

func (c stateCollector) Collect(out chan<- prometheus.Metric) {
	emitter := func(kind prometheus.ValueType) func(name, help string, value int64, label ...string) {
		return func(name, help string, value int64, label ...string) {
			labels := prometheus.Labels{}
			if len(label) == 2 {
				labels[label[0]] = label[1]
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

func oneIf(b bool) int64 {
	if b {
		return 1
	}
	return 0
}
