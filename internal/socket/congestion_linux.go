package socket

import (
	"errors"

	"golang.org/x/sys/unix"
)

// Congestion names the congestion control that the connection uses, or is "".
func (c *Conn) Congestion() (name string) {
	_ = c.raw.Control(func(fd uintptr) { name, _ = unix.GetsockoptString(int(fd), unix.IPPROTO_TCP, unix.TCP_CONGESTION) })
	return name
}

// SetCongestion chooses a socket's congestion control by name.
func SetCongestion(fd int, name string) error {
	err := unix.SetsockoptString(fd, unix.IPPROTO_TCP, unix.TCP_CONGESTION, name)
	switch {
	case errors.Is(err, unix.ENOENT):
		return errors.New("the kernel has none of that name: see sysctl net.ipv4.tcp_available_congestion_control")
	case errors.Is(err, unix.EPERM):
		return errors.New("only root may choose it: add it to sysctl net.ipv4.tcp_allowed_congestion_control, or choose reno")
	}
	return err
}
