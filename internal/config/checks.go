package config

import (
	"errors"
	"net"
	"net/netip"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	_ "time/tzdata" // so that a file is judged alike on a machine with no zone files

	"golang.org/x/net/http/httpguts"
	"golang.org/x/text/language"

	"github.com/pagekiln/pagekiln/internal/pattern"
	"github.com/pagekiln/pagekiln/internal/urlkey"
)

// checks holds what a setting's check tag may name. Each returns the text in
// its normal form, or says what is wrong with it.
var checks = map[string]func(string) (string, error){
	"filled":         matching(`\S`, "must not be empty"),
	"name":           matching(`^[\w.:@-]{1,128}$`, "must be up to 128 letters, digits and . _ : @ -"),
	"path":           matching(`^/[^\s{}#]*$`, "must be a path that starts with /"),
	"metric":         matching(`^[a-zA-Z_]\w*$`, "must be letters, digits and _"),
	"email":          matching(`^[^\s@,:<>]+@[^\s@,:<>]+$`, "must be one address, such as admin@example.com"),
	"base64url":      matching(`^[\w-]+=*$`, "must be in base64url: letters, digits, - and _"),
	"indexnow_key":   matching(`^[A-Za-z0-9-]{8,128}$`, "must be 8 to 128 letters, digits and dashes"),
	"content_signal": matching(`^[a-z][a-z0-9-]*=[a-z0-9-]+(, ?[a-z][a-z0-9-]*=[a-z0-9-]+)*$`, "must be pairs such as ai-train=no, search=yes"),
	"directory":      checkDirectory,
	"listen":         checkListen,
	"address":        checkAddress,
	"addresses":      checkAddresses,
	"domain":         checkDomain,
	"network":        checkNetwork,
	"url":            checkServerURL,
	"server":         checkServer,
	"sitemap":        checkSitemap,
	"header_name":    checkHeaderName,
	"request_header": checkRequestHeader,
	"header_value":   checkHeaderValue,
	"pattern":        checkPattern,
	"cookie":         checkCookie,
	"path_pattern":   checkPathPattern,
	"locale":         checkLocale,
	"timezone":       checkTimezone,
	"agent":          func(s string) (string, error) { _, err := builtInAliases.compile(s); return s, err },
	"own_agent":      checkOwnAgent,
	"crawler_name":   checkCrawlerName,
	"web_url":        checkWebURL,
	"dns_name":       checkDNSName,
	"resolver":       checkResolver,
	"rate":           func(s string) (string, error) { _, err := parseRate(s); return s, err },
	"template":       func(s string) (string, error) { _, err := ParseTemplate(s); return s, err },
}

func matching(expr, cause string) func(string) (string, error) {
	re := regexp.MustCompile(expr)
	return func(s string) (string, error) {
		if !re.MatchString(s) {
			return "", errors.New(cause)
		}
		return s, nil
	}
}

func checkListen(s string) (string, error) {
	if s = strings.TrimSpace(s); !strings.Contains(s, ":") {
		s = ":" + s
	}
	host, port, err := net.SplitHostPort(s)
	if _, portErr := strconv.ParseUint(port, 10, 16); err != nil || portErr != nil || strings.ContainsAny(host, " /@") {
		return "", errors.New("must be host:port or :port, with a port up to 65535")
	}
	return s, nil
}

func checkDomain(s string) (string, error) {
	if strings.ContainsAny(s, "/*") {
		return "", errors.New("must be a plain name such as example.com or localhost:3000, with no scheme, path or *")
	}
	name, port, err := urlkey.AppendHost(nil, []byte(strings.TrimSpace(s)))
	if port != 0 {
		name = strconv.AppendInt(append(name, ':'), int64(port), 10)
	}
	return string(name), err
}

func checkAddress(s string) (string, error) {
	address, err := checkDomain(s)
	if _, _, splitErr := net.SplitHostPort(address); err != nil || splitErr != nil {
		return "", errors.New("must be host:port")
	}
	return address, nil
}

func checkAddresses(s string) (string, error) {
	addresses := strings.Split(s, ",")
	for i, address := range addresses {
		if address = strings.TrimSpace(address); strings.HasPrefix(address, ":") {
			address = "localhost" + address
		}
		var err error
		if addresses[i], err = checkAddress(address); err != nil {
			return "", err
		}
	}
	return strings.Join(addresses, ","), nil
}

func checkNetwork(s string) (string, error) {
	s = strings.TrimSpace(s)
	prefix, err := netip.ParsePrefix(s)
	if addr, addrErr := netip.ParseAddr(s); addrErr == nil {
		prefix, err = addr.Unmap().Prefix(addr.Unmap().BitLen())
	}
	if err != nil {
		return "", errors.New("must be an IP address or a range such as 10.0.0.0/8")
	}
	return prefix.Masked().String(), nil
}

// checkServerURL accepts scheme://host[:port], with or without a final slash.
func checkServerURL(s string) (string, error) {
	u, err := urlkey.Split([]byte(strings.TrimSpace(s)))
	if err != nil {
		return "", err
	}
	key, pathAt, err := urlkey.AppendBase(nil, u)
	if err != nil {
		return "", err
	}
	if len(key) > pathAt+1 || u.HasQuery {
		return "", errors.New("must name a server only, with no path or query")
	}
	if _, err := url.Parse(string(key)); err != nil {
		return "", errors.New("the host is not a valid name or address")
	}
	return string(key[:pathAt]), nil
}

func checkSitemap(s string) (string, error) {
	if s = strings.TrimSpace(s); strings.HasPrefix(s, "/") {
		return s, nil
	}
	_, err := urlkey.Split([]byte(s))
	return s, err
}

func checkHeaderName(s string) (string, error) {
	if s = strings.TrimSpace(s); !httpguts.ValidHeaderFieldName(s) {
		return "", errors.New("must be the name of a header")
	}
	return s, nil
}

// connectionHeaders lists the headers that describe one connection, which only the gateway may set.
var connectionHeaders = []string{"connection", "content-length", "keep-alive", "te", "trailer", "transfer-encoding", "upgrade"}

func checkRequestHeader(s string) (string, error) {
	name := strings.ToLower(strings.TrimSpace(s))
	switch {
	case slices.Contains(connectionHeaders, name), name == "host", strings.HasPrefix(name, "proxy-"):
		return "", errors.New("belongs to one connection, and cannot be passed on")
	case name == "x-render-key", name == "x-prerender-token", name == "x-internal-auth":
		return "", errors.New("holds a key of the gateway, and cannot be passed on")
	}
	return checkHeaderName(s)
}

func checkHeaderValue(s string) (string, error) {
	if s = strings.TrimSpace(s); !httpguts.ValidHeaderFieldValue(s) {
		return "", errors.New("must not hold a line break or a control character")
	}
	return s, nil
}

func checkPattern(s string) (string, error) {
	_, err := pattern.Compile(s)
	return s, err
}

func checkPathPattern(s string) (string, error) {
	switch {
	case s == "" || s[0] == '~':
	case s[0] != '/' && s[0] != '*':
		return "", errors.New("is matched against the path, and so must start with /, * or ~")
	case strings.Contains(s, "?"):
		return "", errors.New("is matched against the path alone; use match_query for the query")
	}
	return checkPattern(s)
}

func checkLocale(s string) (string, error) {
	tag, err := language.Raw.Parse(strings.TrimSpace(s))
	if base, _, _ := tag.Raw(); err != nil || base.String() == "und" {
		return "", errors.New("must be one language tag, such as de, pt-BR or zh-Hant-TW")
	}
	return tag.String(), nil
}

// zoneName is the form of the zones that Chrome knows, as a machine's zone files also hold others.
var zoneName = regexp.MustCompile(`^(UTC|GMT|[A-Z][A-Za-z]+(/[A-Z][\w+-]*)+)$`)

func checkTimezone(s string) (string, error) {
	s = strings.TrimSpace(s)
	if _, err := time.LoadLocation(s); err != nil || !zoneName.MatchString(s) {
		return "", errors.New("must be UTC or an IANA time zone, with its capitals, such as Europe/Berlin or America/New_York")
	}
	return s, nil
}
