package admin

import (
	"context"
	"time"

	"github.com/pagekiln/pagekiln/cdp"
	"github.com/pagekiln/pagekiln/internal/certs"
	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/history"
	"github.com/pagekiln/pagekiln/internal/origin"
	"github.com/pagekiln/pagekiln/internal/recache"
	"github.com/pagekiln/pagekiln/internal/telemetry"
)

// Status describes a node, and what it knows of its cluster.
type Status struct {
	Node    string        `json:"eg_id"`
	Version string        `json:"version"`
	Roles   []config.Role `json:"roles"`
	Time    time.Time     `json:"time"`
	Started time.Time     `json:"started_at"`
	Ready   bool          `json:"ready"`

	Members []Member         `json:"members"`
	Pool    cdp.Stats        `json:"pool"`
	Queues  Queues           `json:"queues"`
	Stores  Stores           `json:"stores"`
	Hosts   []Host           `json:"hosts"`
	Totals  telemetry.Totals `json:"totals"`
	// PatientGroups and EndlessRequests are what this node has learnt of the sites' pages.
	PatientGroups   []PatientGroup   `json:"patient_groups"`
	EndlessRequests []EndlessRequest `json:"endless_requests"`
	// RedisWarnings says what is wrong with the settings of Redis, each with its remedy.
	RedisWarnings []string `json:"redis_warnings,omitempty"`
	// Certificates are those of the HTTPS listener.
	Certificates []certs.Status `json:"certificates,omitempty"`
	// History and Verification are this node's own.
	History      history.Stats `json:"history"`
	Verification Verification  `json:"verification"`
	Problems     ProblemStatus `json:"problems"`
	// MaxURLs is limits.admin_urls, for clients that split their requests.
	MaxURLs int `json:"max_urls"`
	// MaxBytes is limits.admin_request, likewise.
	MaxBytes int64 `json:"max_request_bytes"`
}

// Member is one node of the cluster.
type Member struct {
	ID    string        `json:"id"`
	Addr  string        `json:"addr,omitempty"`
	Roles []config.Role `json:"roles"`
	Self  bool          `json:"self"`
	Tabs  int           `json:"tabs"`
	Busy  int           `json:"busy"`
	Up    bool          `json:"up"` // it answers this node
}

// Queues adds up the queues of all hosts.
type Queues struct {
	Paused bool           `json:"paused"`
	Counts recache.Counts `json:"counts"`
	Daemon recache.Stats  `json:"daemon"`
	Error  string         `json:"error,omitempty"` // why the queues could not be read
}

// Stores describes where this node keeps pages.
type Stores struct {
	Index       string `json:"index"`
	IndexUp     bool   `json:"index_up"`
	PurgeDoubt  string `json:"purge_doubt,omitempty"` // why this node may not know of every purge
	HotPages    int64  `json:"hot_pages"`
	MemoryBytes int64  `json:"memory_bytes"`
	MemoryLimit int64  `json:"memory_limit"`
	DiskBytes   int64  `json:"disk_bytes"`
	DiskLimit   int64  `json:"disk_limit"`
	DiskErrors  uint64 `json:"disk_errors"`
	S3          bool   `json:"s3"`
	S3Queued    int    `json:"s3_queued"`
	S3Errors    uint64 `json:"s3_errors"`
}

// Host is as much of a host's configuration as clients need.
type Host struct {
	ID         int         `json:"id"`
	Domains    []string    `json:"domains"`
	Proxied    bool        `json:"proxied"`
	AnyHost    bool        `json:"any_host"`
	Dimensions []Dimension `json:"dimensions"`
	// Servers are those of its origin, as this node has found them.
	Servers []Server `json:"servers,omitempty"`
}

// Server is one server of a host's origin.
type Server struct {
	Address string       `json:"address"`
	State   origin.State `json:"state"`
	Since   time.Time    `json:"since,omitzero"`
	Error   string       `json:"error,omitempty"` // why it is down
}

// Dimension names one dimension of a host.
type Dimension struct {
	ID   int    `json:"id"`
	Name string `json:"name"`
}

// status answers even when Redis does not.
func (a *API) status(ctx context.Context, q *query) (Status, error) {
	cfg, s := a.Config(), a.Store.Stats()
	out := Status{
		Node: cfg.NodeID, Version: a.Version, Roles: cfg.Roles, Time: time.Now().UTC(), Started: a.started.UTC(), Ready: a.Ready() == nil,
		Members: a.Members(), Pool: a.Pool(), Queues: Queues{Daemon: a.Scheduler.Stats()}, Hosts: []Host{},
		Totals: a.Telemetry.Totals(), MaxURLs: cfg.Limits.AdminURLs, MaxBytes: cfg.Limits.AdminRequest,
		PatientGroups: a.patientGroups(), EndlessRequests: a.endlessRequests(), History: a.History.Stats(), Verification: a.verification(),
		Problems: a.problemStatus(ctx),
		Stores: Stores{
			Index: s.Index, IndexUp: s.IndexUp, HotPages: s.HotPages, MemoryBytes: s.MemoryBytes, MemoryLimit: s.MemoryLimit,
			PurgeDoubt: a.Telemetry.Hide(s.PurgeDoubt),
			DiskBytes:  s.DiskBytes, DiskLimit: s.DiskLimit, DiskErrors: s.DiskErrors, S3: s.S3, S3Queued: s.S3Queued, S3Errors: s.S3Errors,
		},
	}
	out.History.Warning = a.Telemetry.Hide(out.History.Warning)
	var err error
	if out.Queues.Counts, out.Queues.Paused, err = allQueues(ctx, &a.Options); err != nil {
		out.Queues.Error = a.Telemetry.Hide(err.Error())
	}
	if a.RedisWarnings != nil {
		out.RedisWarnings = a.RedisWarnings()
	}
	for _, c := range a.Certificates.Status() {
		c.Warning = a.Telemetry.Hide(c.Warning)
		out.Certificates = append(out.Certificates, c)
	}
	for _, h := range cfg.Hosts {
		host := Host{ID: h.ID, Domains: h.Domains, Proxied: h.Origin != nil, AnyHost: h.AnyHost}
		for _, d := range h.Dimensions {
			host.Dimensions = append(host.Dimensions, Dimension{d.ID, d.Name})
		}
		if h.Origin != nil {
			for _, s := range a.Health(origin.EndpointOf(h)) {
				host.Servers = append(host.Servers, Server{s.Server, s.State, s.Since.UTC(), a.Telemetry.Hide(s.Cause)})
			}
		}
		out.Hosts = append(out.Hosts, host)
	}
	return out, q.finish()
}

// allQueues adds up the queues of all hosts.
func allQueues(ctx context.Context, o *Options) (total recache.Counts, paused bool, err error) {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	total = recache.Counts{}
	for _, lane := range recache.Lanes {
		total[lane] = 0
	}
	for _, h := range o.Config().Hosts {
		counts, err := o.Scheduler.Counts(ctx, h.ID)
		if err != nil {
			return total, false, err
		}
		for lane, n := range counts {
			total[lane] += n
		}
	}
	paused, err = o.Scheduler.Paused(ctx)
	return total, paused, err
}
