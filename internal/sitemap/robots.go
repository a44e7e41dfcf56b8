package sitemap

import (
	"bytes"
	"cmp"
	"context"
	"encoding/hex"
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/pagekiln/pagekiln/internal/textfile"
	"github.com/pagekiln/pagekiln/internal/urlkey"
)

// maxRobots is the least that a crawler must read of robots.txt (RFC 9309, section 2.5).
const maxRobots = 500 << 10

// Robots is what a robots.txt says to one crawler. Its zero value allows everything.
type Robots struct {
	Sitemaps []string
	Delay    time.Duration // Crawl-delay, which RFC 9309 does not have
	rules    []robotsRule
}

type robotsRule struct {
	allow  bool
	parts  []string // what lies between the stars, in plainPath's form
	toEnd  bool     // it ended in $
	length int      // the longest rule that matches decides
}

// Robots reads the robots.txt at an address, for the crawler with this product token.
func (get Getter) Robots(ctx context.Context, address, token string) (Robots, error) {
	body, err := get.Open(ctx, address)
	if err != nil {
		return Robots{}, err
	}
	defer body.Close()
	start, err := io.ReadAll(io.LimitReader(body, maxRobots))
	if err != nil {
		return Robots{}, err
	}
	text, err := textfile.Read(bytes.NewReader(start), math.MaxInt32)
	if len(start) == maxRobots { // half a rule would cover more than the whole one
		text = text[:strings.LastIndexByte(text, '\n')+1]
	}
	return parseRobots(text, address, token), err
}

// parseRobots merges the groups that name the token or, if none does, those for * (section 2.2.1).
func parseRobots(text, address, token string) Robots {
	var own, general Robots
	var sitemaps []string
	var named, forOwn, forAll, inRules bool
	for line := range strings.Lines(text) {
		line, _, _ = strings.Cut(line, "#")
		field, value, _ := strings.Cut(line, ":")
		field, value = strings.ToLower(strings.TrimSpace(field)), strings.TrimSpace(value)
		switch field {
		case "sitemap":
			if value != "" {
				sitemaps = append(sitemaps, cmp.Or(urlkey.Join(address, value), value)) // many sites give a path
			}
		case "user-agent":
			if inRules {
				forOwn, forAll, inRules = false, false, false
			}
			name, _, _ := strings.Cut(value, "/") // a version
			forOwn, forAll = forOwn || name != "" && strings.EqualFold(name, token), forAll || name == "*"
			named = named || forOwn
		case "allow", "disallow", "crawl-delay":
			inRules = inRules || field != "crawl-delay" // a record of another protocol ends no group (section 2.2.4)
			if forOwn {
				own.add(field, value)
			} else if forAll {
				general.add(field, value)
			}
		}
	}
	if !named {
		own = general
	}
	own.Sitemaps = sitemaps
	return own
}

func (r *Robots) add(field, value string) {
	if field == "crawl-delay" {
		seconds, err := strconv.ParseFloat(strings.Replace(value, ",", ".", 1), 64)
		if err == nil && seconds > 0 && r.Delay == 0 {
			r.Delay = time.Duration(min(seconds, math.MaxInt32) * float64(time.Second))
		}
		return
	}
	if value == "" {
		return
	}
	pattern, toEnd := strings.CutSuffix(value, "$")
	rule := robotsRule{allow: field == "allow", toEnd: toEnd, length: len(value) - len(pattern) + strings.Count(pattern, "*")}
	for part := range strings.SplitSeq(pattern, "*") {
		part = plainPath(part)
		rule.parts, rule.length = append(rule.parts, part), rule.length+len(part)
	}
	r.rules = append(r.rules, rule)
}

// Allows reports whether the crawler may ask for a path, with its query (section 2.2.2).
func (r *Robots) Allows(path string) bool {
	path = plainPath(path)
	allowed, longest := true, 0
	for _, rule := range r.rules {
		if (rule.length > longest || rule.length == longest && rule.allow) && rule.matches(path) {
			allowed, longest = rule.allow, rule.length
		}
	}
	return allowed
}

func (r robotsRule) matches(path string) bool {
	rest, found := strings.CutPrefix(path, r.parts[0])
	for i := 1; found && i < len(r.parts); i++ {
		if r.toEnd && i == len(r.parts)-1 {
			return strings.HasSuffix(rest, r.parts[i])
		}
		_, rest, found = strings.Cut(rest, r.parts[i])
	}
	return found && (!r.toEnd || rest == "")
}

// plainPath gives one spelling to what can be written with or without an escape. A delimiter
// and its escape stay apart, but for * and $, which a rule can name only by their escapes.
func plainPath(path string) string {
	const delimiters = ":/?#[]@!&'()+,;="
	var out strings.Builder
	for i := 0; i < len(path); i++ {
		c, escaped := path[i], false
		if c == '%' && i+2 < len(path) {
			decoded, err := hex.DecodeString(path[i+1 : i+3])
			if err == nil {
				c, escaped, i = decoded[0], true, i+2
			}
		}
		if c <= ' ' || c > '~' || c == '%' || escaped && strings.IndexByte(delimiters, c) >= 0 {
			fmt.Fprintf(&out, "%%%02X", c)
		} else {
			out.WriteByte(c)
		}
	}
	return out.String()
}
