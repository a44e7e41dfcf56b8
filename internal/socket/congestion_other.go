//go:build !linux

package socket

import "errors"

// SetCongestion is for Linux only.
func SetCongestion(int, string) error { return errors.New("it can be chosen on Linux only") }
