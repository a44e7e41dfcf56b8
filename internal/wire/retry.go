package wire

import (
	"net/http"
	"strconv"
	"time"
)

// RetryAfter returns the wait that a value of Retry-After asks for, or 0 (RFC 9110, section 10.2.3).
func RetryAfter(value string) time.Duration {
	date, err := http.ParseTime(value)
	if err == nil {
		return max(time.Until(date), 0)
	}
	seconds, _ := strconv.ParseUint(value, 10, 32) // 0 if it is no number, and the most if it is too large
	return time.Duration(seconds) * time.Second
}
