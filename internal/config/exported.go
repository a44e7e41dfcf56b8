package config

import "time"

// ParseDuration reads a duration as the configuration has them, such as 90s or 7d.
func ParseDuration(text string) (time.Duration, error) {
	nanoseconds, err := parseDuration(text)
	return time.Duration(nanoseconds), err
}

// Nearest returns the name that was most likely meant by typed.
func Nearest(typed string, names []string) string { return nearest(typed, names) }
