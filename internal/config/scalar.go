package config

import (
	"errors"
	"fmt"
	"math"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
)

var durationType = reflect.TypeFor[time.Duration]()

// parse reads text as one value of the setting, or one item of it. Its errors
// do not repeat the text, save for the faulty part of a pattern.
func (s setting) parse(text string, t reflect.Type) (reflect.Value, error) {
	v := reflect.New(t).Elem()
	if t.Kind() == reflect.String {
		text, err := s.parseText(text)
		v.SetString(text)
		return v, err
	}
	text = strings.TrimSpace(text)
	if t.Kind() == reflect.Bool {
		b, err := parseBool(text)
		v.SetBool(b)
		return v, err
	}
	if s.is("auto") && strings.EqualFold(text, "auto") {
		return v, nil
	}
	n, err := s.parseNumber(text, t)
	if err != nil {
		return v, err
	}
	if low, err := s.parseNumber(s.min, t); err == nil && n < low {
		return v, fmt.Errorf("must be at least %s", s.min)
	}
	if high, err := s.parseNumber(s.max, t); err == nil && n > high {
		return v, fmt.Errorf("must be at most %s", s.max)
	}
	if t.Kind() == reflect.Float64 {
		v.SetFloat(n)
	} else {
		v.SetInt(int64(math.Round(n)))
	}
	return v, nil
}

func (s setting) parseText(text string) (string, error) {
	switch {
	case s.enum != nil:
		text = strings.TrimSpace(text)
		if i := slices.IndexFunc(s.enum, func(e string) bool { return strings.EqualFold(e, text) }); i >= 0 {
			return s.enum[i], nil
		}
		if text == "" && s.def == "" && s.typ.Kind() == reflect.String {
			return "", nil
		}
		return "", fmt.Errorf("must be one of %s", strings.Join(s.enum, ", "))
	case s.check == "", text == "" && s.def == "" && s.typ.Kind() == reflect.String:
		return text, nil
	}
	return checks[s.check](text)
}

// parseNumber returns a duration in nanoseconds and a size in bytes.
func (s setting) parseNumber(text string, t reflect.Type) (float64, error) {
	switch {
	case t == durationType:
		return parseDuration(text)
	case t.Kind() == reflect.Int64:
		return parseSize(text)
	case t.Kind() == reflect.Float64:
		n, err := strconv.ParseFloat(text, 64)
		if err != nil || math.IsNaN(n) {
			return 0, errors.New("must be a number, such as 0.3")
		}
		return n, nil
	}
	n, err := strconv.ParseInt(text, 10, 32)
	switch {
	case err == nil:
		return float64(n), nil
	case s.is("megabytes"):
		size, err := parseSize(text)
		return math.Ceil(size / humanize.MiByte), err
	case s.is("days"):
		age, err := parseDuration(text)
		return math.Ceil(age / float64(day)), err
	case errors.Is(err, strconv.ErrRange):
		return 0, errors.New("is too large")
	case s.is("auto"):
		return 0, errors.New("must be a whole number or auto")
	}
	return 0, errors.New("must be a whole number")
}

func parseBool(text string) (bool, error) {
	switch strings.ToLower(text) {
	case "true", "yes", "on":
		return true, nil
	case "false", "no", "off":
		return false, nil
	}
	return false, errors.New("must be true or false")
}

const (
	day = 24 * time.Hour
	// longest leaves room to add a few durations to the present.
	longest = 50 * 365 * day

	durationPart = `([0-9]+(?:\.[0-9]+)?) ?(ns|us|µs|ms|s|m|h|d|w) ?`
	durationForm = `^(0|(` + durationPart + `)+)$`
	sizeForm     = `^[0-9]+$|^[0-9]+(\.[0-9]+)? ?([kKmMgGtT][iI]?)?[bB]?$`
)

var (
	isDuration    = regexp.MustCompile(durationForm)
	durationParts = regexp.MustCompile(durationPart)
	isSize        = regexp.MustCompile(sizeForm)
	units         = map[string]time.Duration{
		"ns": 1, "us": time.Microsecond, "µs": time.Microsecond, "ms": time.Millisecond,
		"s": time.Second, "m": time.Minute, "h": time.Hour, "d": day, "w": 7 * day,
	}
)

func parseDuration(text string) (total float64, err error) {
	if !isDuration.MatchString(text) {
		return 0, errors.New("must be a duration with a unit, such as 500ms, 30s, 15m, 1h or 7d")
	}
	for _, part := range durationParts.FindAllStringSubmatch(text, -1) {
		n, _ := strconv.ParseFloat(part[1], 64) // out of range gives +Inf
		total += n * float64(units[part[2]])
	}
	if total > float64(longest) {
		return 0, errors.New("must be at most 50 years")
	}
	return total, nil
}

func parseSize(text string) (float64, error) {
	n, err := humanize.ParseBytes(text)
	fractionOfByte := strings.Contains(text, ".") && !strings.ContainsAny(text, "kKmMgGtT")
	if err != nil || !isSize.MatchString(text) || fractionOfByte {
		return 0, errors.New("must be a size, such as 4096, 32KiB, 100MB or 10GiB")
	}
	if n > humanize.PiByte {
		return 0, errors.New("is too large")
	}
	return float64(n), nil
}

// ParseDuration reads a duration as the configuration has them, such as 90s or 7d.
func ParseDuration(text string) (time.Duration, error) {
	nanoseconds, err := parseDuration(text)
	return time.Duration(nanoseconds), err
}
