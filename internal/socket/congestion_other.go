//go:build !linux

package socket

import "errors"

// Congestion is known on Linux only.
func (c *Conn) Congestion() string { return "" }

// SetCongestion is for Linux only.
func SetCongestion(int, string) error { return errors.New("it can be chosen on Linux only") }
