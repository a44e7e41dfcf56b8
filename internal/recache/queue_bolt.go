package recache

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"strconv"
	"strings"
	"time"

	bolt "go.etcd.io/bbolt"
)

// boltQueue is the embedded queue. Each host has a bucket "jobs:HOST" from id to
// time and JSON, and one "LANE:HOST" whose keys are time and id, and whose
// sequence number is its length. Times are big-endian Unix microseconds.
type boltQueue struct{ *boltFile }

const timeSize = 8

func appendTime(dst []byte, t time.Time) []byte {
	return binary.BigEndian.AppendUint64(dst, uint64(t.UnixMicro()))
}

func timeOf(b []byte) time.Time { return time.UnixMicro(int64(binary.BigEndian.Uint64(b))) }

// boltHost is one host's buckets within a transaction.
type boltHost struct {
	tx *bolt.Tx
	id int
}

func (h boltHost) name(kind Lane) []byte { return []byte(string(kind) + ":" + strconv.Itoa(h.id)) }

// get returns nil for a job that is absent, or that this version cannot read.
func (h boltHost) get(id string) *Job {
	jobs := h.tx.Bucket(h.name("jobs"))
	if jobs == nil {
		return nil
	}
	var job Job
	value := jobs.Get([]byte(id))
	if len(value) < timeSize || json.Unmarshal(value[timeSize:], &job) != nil || job.Version != jobVersion {
		return nil
	}
	job.Host, job.At = h.id, timeOf(value)
	return &job
}

func (h boltHost) put(job Job) error {
	jobs, err := h.tx.CreateBucketIfNotExists(h.name("jobs"))
	if err != nil {
		return err
	}
	lane, err := h.tx.CreateBucketIfNotExists(h.name(job.Lane))
	if err != nil {
		return err
	}
	job.Version = jobVersion
	text, err := json.Marshal(job)
	id := job.id()
	return errors.Join(err,
		jobs.Put([]byte(id), append(appendTime(nil, job.At), text...)),
		lane.Put(append(appendTime(nil, job.At), id...), nil),
		lane.SetSequence(lane.Sequence()+1))
}

// unlink removes an entry of a lane, and its job.
func (h boltHost) unlink(name Lane, key []byte) error {
	lane := h.tx.Bucket(h.name(name))
	return errors.Join(h.tx.Bucket(h.name("jobs")).Delete(key[timeSize:]), lane.Delete(key), lane.SetSequence(lane.Sequence()-1))
}

func (h boltHost) remove(job *Job) error {
	return h.unlink(job.Lane, append(appendTime(nil, job.At), job.id()...))
}

func (h boltHost) replace(old *Job, job Job) error { return errors.Join(h.remove(old), h.put(job)) }

// first returns the earliest key of a lane, or nil.
func (h boltHost) first(name Lane) []byte {
	lane := h.tx.Bucket(h.name(name))
	if lane == nil {
		return nil
	}
	key, _ := lane.Cursor().First()
	return bytes.Clone(key)
}

func (q boltQueue) add(_ context.Context, host int, jobs []Job) (added int, err error) {
	err = q.update(func(tx *bolt.Tx) error {
		h := boltHost{tx, host}
		for _, job := range jobs {
			fresh, err := h.add(job)
			if err != nil {
				return err
			}
			if fresh {
				added++
			}
		}
		return nil
	})
	return added, err
}

func (h boltHost) add(job Job) (fresh bool, err error) {
	job.Lane = job.Priority
	switch old := h.get(job.id()); {
	case old == nil:
		return true, h.put(job)
	case old.Lane == Failed:
		return true, h.replace(old, job)
	case old.Lane == Running && job.Lane != BotHit && job.Lane.outranks(old.Again):
		running := *old
		running.Again = job.Lane
		return old.Again == "", h.replace(old, running)
	case old.Lane != Running && job.Lane.outranks(old.Lane):
		return old.Lane == BotHit, h.replace(old, job)
	}
	return false, nil
}

func (q boltQueue) lease(_ context.Context, hosts []int, now, until time.Time, lease string) (job *Job, err error) {
	err = q.update(func(tx *bolt.Tx) error {
		for _, lane := range leaseOrder {
			for _, host := range hosts {
				h := boltHost{tx, host}
				key := h.first(lane)
				if key == nil {
					continue
				}
				id := string(key[timeSize:])
				// Only one process at a time has the file. So the holder of a lease from an
				// earlier run is gone, and there is no need to wait until that lease ends.
				due := !timeOf(key).After(now) || lane == Running && q.leasedByEarlierRun(h.get(id))
				if !due {
					continue
				}
				job = h.get(id)
				if err := h.unlink(lane, key); err != nil || job == nil {
					return err
				}
				job.Lane, job.At, job.Lease, job.Again = Running, until, q.runID+lease, ""
				return h.put(*job)
			}
		}
		return errUnchanged
	})
	if err != nil {
		return nil, err
	}
	return job, nil
}

func (q boltQueue) leasedByEarlierRun(job *Job) bool {
	return job == nil || !strings.HasPrefix(job.Lease, q.runID)
}

func (q boltQueue) move(_ context.Context, job Job, now time.Time) error {
	return q.update(func(tx *bolt.Tx) error {
		h := boltHost{tx, job.Host}
		old := h.get(job.id())
		switch {
		case old == nil || old.Lease != job.Lease:
			return errUnchanged
		case job.Lane == Running:
			job.Again = old.Again
		case old.Again != "":
			job = Job{URL: job.URL, Dim: job.Dim, Lane: old.Again, Priority: old.Again, At: now}
		case job.Lane == "":
			return h.remove(old)
		default:
			job.Lease = ""
		}
		if err := h.replace(old, job); err != nil {
			return err
		}
		if job.Lane == Failed && tx.Bucket(h.name(Failed)).Sequence() > maxFailed {
			return h.unlink(Failed, h.first(Failed))
		}
		return nil
	})
}

func (q boltQueue) counts(_ context.Context, host int) (Counts, error) {
	counts := Counts{}
	return counts, q.view(func(tx *bolt.Tx) error {
		for _, name := range Lanes {
			counts[name] = 0
			if lane := tx.Bucket(boltHost{tx, host}.name(name)); lane != nil {
				counts[name] = int(lane.Sequence())
			}
		}
		return nil
	})
}

func (q boltQueue) list(_ context.Context, host int, name Lane, offset, limit int) (jobs []Job, err error) {
	err = q.view(func(tx *bolt.Tx) error {
		h := boltHost{tx, host}
		lane := tx.Bucket(h.name(name))
		if lane == nil {
			return nil
		}
		cursor, i := lane.Cursor(), 0
		for key, _ := cursor.First(); key != nil && i < offset+limit; key, _ = cursor.Next() {
			i++
			if i <= offset {
				continue
			}
			if job := h.get(string(key[timeSize:])); job != nil {
				jobs = append(jobs, *job)
			}
		}
		return nil
	})
	return jobs, err
}

// notesBucket maps a name to the time at which it expires, and its value.
var notesBucket = []byte("notes")

func (q boltQueue) note(_ context.Context, name string, now time.Time) (value []byte, err error) {
	err = q.view(func(tx *bolt.Tx) error {
		if notes := tx.Bucket(notesBucket); notes != nil {
			if stored := notes.Get([]byte(name)); unexpired(stored, now) {
				value = bytes.Clone(stored[timeSize:])
			}
		}
		return nil
	})
	return value, err
}

func unexpired(note []byte, now time.Time) bool {
	return len(note) > timeSize && timeOf(note).After(now)
}

func (q boltQueue) setNote(_ context.Context, name string, value []byte, now time.Time, ttl time.Duration) error {
	return q.update(func(tx *bolt.Tx) error {
		notes, err := tx.CreateBucketIfNotExists(notesBucket)
		if err != nil {
			return err
		}
		var expired [][]byte
		cursor := notes.Cursor()
		for key, stored := cursor.First(); key != nil; key, stored = cursor.Next() {
			if !unexpired(stored, now) {
				expired = append(expired, bytes.Clone(key))
			}
		}
		for _, key := range expired {
			err = errors.Join(err, notes.Delete(key))
		}
		return errors.Join(err, notes.Put([]byte(name), append(appendTime(nil, now.Add(ttl)), value...)))
	})
}
