package http1

import (
	"io"
	"sync"
	"time"

	"github.com/pagekiln/pagekiln/internal/gateway"
	"github.com/pagekiln/pagekiln/internal/origin"
	"github.com/pagekiln/pagekiln/internal/page"
)

// partingTime is how long the ends of a WebSocket get to close it in a drain.
const partingTime = 2 * time.Second

func (r *responder) Tunnel(h *gateway.Head, res *origin.Response) int64 {
	c := r.conn
	c.closing = true
	far, early := res.Tunnel()
	head := page.AppendField(append(r.beginHead(h), "Connection: Upgrade\r\n"...), "Upgrade", res.Upgrade)
	if !r.write(append(head, "\r\n"...), early) {
		return 0
	}
	c.readUntil(time.Time{})
	var up sync.WaitGroup
	up.Go(func() {
		copyUntilError(far, r.request.in)
		far.Close()
	})

	// A drain interrupts the copy below, and cuts off ends that are slow to part.
	draining, ended := make(chan struct{}), make(chan struct{})
	stop := res.OnDrain(func() {
		_ = far.SetReadDeadline(time.Now()) // fails only where the copy ends anyway
		close(draining)
		select {
		case <-time.After(partingTime):
			c.sock.Sever()
			far.Close()
		case <-ended:
		}
	})
	defer close(ended)
	down := &frameWriter{to: c.link}
	down.follow(early)
	sent := copyUntilError(down, far)
	if !stop() {
		<-draining
		_ = far.SetReadDeadline(time.Time{})
		sent += down.goAway(far)
	}
	r.Interrupt()
	far.Close()
	up.Wait()
	return sent
}

// copyUntilError reports no error: in a tunnel, every end is a normal one.
func copyUntilError(to io.Writer, from io.Reader) (total int64) {
	buf := make([]byte, 16<<10)
	for {
		n, err := from.Read(buf)
		if n > 0 {
			if _, err := to.Write(buf[:n]); err != nil {
				return total
			}
			total += int64(n)
		}
		if err != nil {
			return total
		}
	}
}
