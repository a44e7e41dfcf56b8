package recache

import (
	"context"
	_ "embed"
	"encoding/json"
	"errors"
	"slices"
	"strconv"
	"time"

	"github.com/redis/rueidis"

	"github.com/pagekiln/pagekiln/internal/redisconn"
)

// redisQueue is the queue that the nodes of a cluster share.
type redisQueue struct{ conn *redisconn.Conn }

//go:embed queue.lua
var queueSource string

var queueScript = rueidis.NewLuaScript(queueSource)

const (
	redisPrefix = "{recache}:"
	// keepUnused is how long the keys of a host that no one serves stay in Redis.
	keepUnused = 90 * 24 * time.Hour
)

func micros(t time.Time) string { return strconv.FormatInt(t.UnixMicro(), 10) }

func (q redisQueue) run(ctx context.Context, operation string, args ...string) (reply rueidis.RedisResult, err error) {
	args = append([]string{operation, strconv.Itoa(int(keepUnused.Seconds())), strconv.Itoa(jobVersion)}, args...)
	err = q.conn.Do(redisconn.Patient(ctx), func(ctx context.Context, c rueidis.Client) error {
		reply = queueScript.Exec(ctx, c, []string{redisPrefix}, args)
		return reply.Error()
	})
	return reply, err
}

// jobArgs returns a job as the script takes it: id, time and JSON.
func jobArgs(job Job) []string {
	job.Version = jobVersion
	text, _ := json.Marshal(job) // strings and numbers cannot fail
	return []string{job.id(), micros(job.At), string(text)}
}

// jobs runs an operation that answers with host, time and JSON for each job.
func (q redisQueue) jobs(ctx context.Context, operation string, args ...string) (jobs []Job, err error) {
	reply, err := q.run(ctx, operation, args...)
	if err != nil {
		return nil, err
	}
	fields, err := reply.AsStrSlice()
	for f := range slices.Chunk(fields, 3) {
		host, hostErr := strconv.Atoi(f[0])
		at, atErr := strconv.ParseFloat(f[1], 64)
		job := Job{Host: host, At: time.UnixMicro(int64(at))}
		err = errors.Join(err, hostErr, atErr, json.Unmarshal([]byte(f[2]), &job))
		jobs = append(jobs, job)
	}
	return jobs, err
}

func (q redisQueue) add(ctx context.Context, host int, jobs []Job) (int, error) {
	args := []string{strconv.Itoa(host)}
	for _, job := range jobs {
		job.Lane = job.Priority
		args = append(args, jobArgs(job)...)
	}
	reply, err := q.run(ctx, "add", args...)
	if err != nil {
		return 0, err
	}
	added, err := reply.AsInt64()
	return int(added), err
}

func (q redisQueue) lease(ctx context.Context, hosts []int, now, until time.Time, lease string) (*Job, error) {
	args := []string{micros(now), micros(until), lease}
	for _, host := range hosts {
		args = append(args, strconv.Itoa(host))
	}
	jobs, err := q.jobs(ctx, "lease", args...)
	if err != nil || len(jobs) == 0 {
		return nil, err
	}
	return &jobs[0], nil
}

func (q redisQueue) move(ctx context.Context, job Job, now time.Time) error {
	_, err := q.run(ctx, "settle", slices.Concat([]string{strconv.Itoa(job.Host)}, jobArgs(job), []string{micros(now), strconv.Itoa(maxFailed)})...)
	return err
}

func (q redisQueue) counts(ctx context.Context, host int) (Counts, error) {
	reply, err := q.run(ctx, "counts", strconv.Itoa(host))
	if err != nil {
		return nil, err
	}
	lengths, err := reply.AsIntSlice()
	counts := Counts{}
	for i, n := range lengths {
		counts[Lanes[i]] = int(n)
	}
	return counts, err
}

func (q redisQueue) list(ctx context.Context, host int, lane Lane, offset, limit int) ([]Job, error) {
	return q.jobs(ctx, "list", strconv.Itoa(host), string(lane), strconv.Itoa(offset), strconv.Itoa(offset+limit-1))
}

func (q redisQueue) note(ctx context.Context, name string, _ time.Time) (value []byte, err error) {
	err = q.conn.Do(redisconn.Patient(ctx), func(ctx context.Context, c rueidis.Client) error {
		text, err := c.Do(ctx, c.B().Get().Key(redisPrefix+"note:"+name).Build()).ToString()
		if rueidis.IsRedisNil(err) {
			return nil
		}
		value = []byte(text)
		return err
	})
	return value, err
}

func (q redisQueue) setNote(ctx context.Context, name string, value []byte, _ time.Time, ttl time.Duration) error {
	return q.conn.Do(redisconn.Patient(ctx), func(ctx context.Context, c rueidis.Client) error {
		key := redisPrefix + "note:" + name
		if len(value) == 0 {
			return c.Do(ctx, c.B().Del().Key(key).Build()).Error()
		}
		return c.Do(ctx, c.B().Set().Key(key).Value(string(value)).Px(max(ttl, time.Millisecond)).Build()).Error()
	})
}

func (redisQueue) close() error { return nil }
