package config

import (
	"errors"
	"net/netip"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/pagekiln/pagekiln/internal/crawler"
	"github.com/pagekiln/pagekiln/internal/yamlfile"
)

// Crawlers says who the crawlers are, how they are checked, and what they may have.
type Crawlers struct {
	Add     []*OwnCrawler `key:"add" help:"Further crawlers, by name. Each joins the alias of its purpose. A built-in name is defined anew."`
	Budgets []*Budget     `key:"budgets" help:"By crawler or by purpose: allow, block, or rates. A crawler's own outranks that of its purpose."`
	Verify  Verify        `key:"verify" help:"Whether a crawler is who it says."`
	History History       `key:"history" help:"The record of crawlers' visits."`

	// Catalogue holds the built-in crawlers and those of Add, with their proofs and budgets.
	Catalogue *crawler.Catalogue
}

// OwnCrawler is an entry of crawlers.add.
type OwnCrawler struct {
	Operator string          `key:"operator" check:"header_value" help:"Who runs it."`
	Purpose  crawler.Purpose `key:"purpose" is:"required" enum:"search,ai-training,ai-search,user-agent,preview,seo-tool" help:"What it fetches pages for."`
	MatchUA  []string        `key:"match_ua" is:"required" check:"own_agent" help:"Patterns for its User-Agents."`
}

// Budget is an entry of crawlers.budgets.
type Budget struct {
	Requests string `key:"requests" check:"rate" help:"Most requests, such as 10/s, 600/m, 5000/h or 20000/d. Past it they get 429."`
	Renders  string `key:"renders" check:"rate" help:"Most renders, likewise. Past it a request gets a stored copy, even a stale one, else 429. 0/h allows none."`
}

// ByCrawler holds the lists of a mapping from crawlers' names.
type ByCrawler map[string][]string

// Verify configures the checking of crawlers.
type Verify struct {
	Enabled        bool      `key:"enabled" help:"Turns it on. The node then fetches address lists and keys, and asks DNS."`
	Impostors      string    `key:"impostors" def:"as_person" enum:"as_person,block" help:"An impostor gets what a person would, or 403."`
	BuiltinSources bool      `key:"builtin_sources" def:"true" help:"Use the catalogue's own lists, domains and signers."`
	Lists          ByCrawler `key:"lists" check:"web_url" help:"By crawler: URLs of its address lists, in place of the built-in ones."`
	Networks       ByCrawler `key:"networks" check:"network" help:"By crawler: its fixed addresses and CIDR ranges."`
	Domains        ByCrawler `key:"domains" check:"dns_name" help:"By crawler: what its reverse DNS names end in, in place of the built-in domains."`
	Signers        ByCrawler `key:"signers" check:"url" help:"By crawler: its Web Bot Auth agents, such as https://agent.example, in place of the built-in ones."`
	Resolver       string    `key:"resolver" check:"resolver" help:"Address of the DNS server to ask, with or without a port. Default: the system's."`
}

// BlocksImpostors reports whether an impostor gets 403.
func (v *Verify) BlocksImpostors() bool { return v.Impostors == blockName }

// History configures the record of visits.
type History struct {
	Enabled bool          `key:"enabled" def:"true" is:"restart" help:"Keep crawlers' visits in history.db, under storage.state_path."`
	Keep    time.Duration `key:"keep" def:"90d" min:"1s" help:"How long a visit is kept."`
	MaxSize int64         `key:"max_size" def:"2GiB" min:"1MiB" help:"Most disk space for it. Past that the oldest visits go."`
}

// maxOwnCrawlers leaves room for the built-in ones to grow.
const maxOwnCrawlers = 500

// compileCrawlers makes the catalogue. root is the whole file.
func (cc *compiler) compileCrawlers(c *Crawlers, root *yamlfile.Node) {
	c.Catalogue = crawler.NewCatalogue(cc.ownCrawlers(root.Get("crawlers.add")))
	cc.aliases = aliasesOf(c.Catalogue)
	names, v := c.Catalogue.Names(), &c.Verify
	for key, byName := range map[string]ByCrawler{"lists": v.Lists, "networks": v.Networks, "domains": v.Domains, "signers": v.Signers} {
		for _, p := range cc.knownPairs(root, "crawlers.verify."+key, names) {
			byName[p.name] = byName[p.Key.Text]
		}
	}
	for _, p := range crawler.Purposes {
		names = append(names, string(p))
	}
	budgets := map[string]crawler.Budget{}
	for _, p := range cc.knownPairs(root, "crawlers.budgets", names) {
		budgets[p.name] = cc.budget(p.Value, "crawlers.budgets."+p.name)
	}
	for _, entry := range c.Catalogue.All {
		var own bool
		if entry.Budget, own = budgets[entry.Name]; !own {
			entry.Budget = budgets[string(entry.Purpose)]
		}
		v.applyTo(&entry.Proofs, entry.Name)
	}
	if n := root.Get("crawlers.verify"); n != nil && len(n.Pairs) > 0 && n.Get("enabled") == nil {
		cc.notice(n, "crawlers.verify", "has no effect until crawlers.verify.enabled is true")
	}
}

func (v *Verify) applyTo(p *crawler.Proofs, name string) {
	if !v.BuiltinSources {
		*p = crawler.Proofs{Roams: p.Roams}
	}
	replace := func(list *[]string, set ByCrawler) {
		if own, isSet := set[name]; isSet {
			*list = own
		}
	}
	replace(&p.Lists, v.Lists)
	replace(&p.Domains, v.Domains)
	replace(&p.Signers, v.Signers)
	p.Networks = parseNetworks(v.Networks[name])
}

func (cc *compiler) ownCrawlers(n *yamlfile.Node) (own []crawler.Crawler) {
	const path = "crawlers.add"
	if n == nil || !expect(cc.report, n, path, yamlfile.Mapping) {
		return nil
	}
	if len(n.Pairs) > maxOwnCrawlers {
		cc.fail(n, path, "at most %d are allowed", maxOwnCrawlers)
		return nil
	}
	taken := map[string]bool{}
	for _, p := range n.Pairs {
		var entry OwnCrawler
		key := dotted(path, p.ShownKey())
		name, _ := decodeText(cc.report, p.Key, key, "crawler_name")
		if i := indexFold(builtInNames, name); i >= 0 {
			name = builtInNames[i]
		}
		decode(cc.report, p.Value, key, &entry)
		switch {
		case p.Value.Shape == yamlfile.Null && !p.Value.Faulty:
			cc.fail(p.Key, key, "needs purpose and match_ua")
		case taken[strings.ToLower(name)] && name != "":
			cc.fail(p.Key, key, "is defined twice")
		}
		taken[strings.ToLower(name)] = true
		own = append(own, crawler.Crawler{Name: name, Operator: entry.Operator, Purpose: entry.Purpose, Match: entry.MatchUA})
	}
	return own
}

func indexFold(names []string, name string) int {
	return slices.IndexFunc(names, func(n string) bool { return strings.EqualFold(n, name) })
}

// namedPair is a pair whose key, in whatever case, is name.
type namedPair struct {
	yamlfile.Pair
	name string
}

// knownPairs returns the pairs of the mapping at path, and refuses those whose key is none of names.
func (cc *compiler) knownPairs(root *yamlfile.Node, path string, names []string) (known []namedPair) {
	n := root.Get(path)
	if n == nil || !expect(cc.report, n, path, yamlfile.Mapping) {
		return nil
	}
	for _, p := range n.Pairs {
		key, i := dotted(path, p.ShownKey()), indexFold(names, strings.TrimSpace(p.Key.Text))
		switch {
		case i < 0:
			cc.fail(p.Key, key, "is not in the catalogue; the nearest is %s, and crawlers.add takes new crawlers", Nearest(p.ShownKey(), names))
		case slices.ContainsFunc(known, func(k namedPair) bool { return k.name == names[i] }):
			cc.fail(p.Key, key, "is set twice")
		default:
			known = append(known, namedPair{p, names[i]})
		}
	}
	return known
}

func (cc *compiler) budget(n *yamlfile.Node, key string) crawler.Budget {
	var written Budget
	switch word := strings.ToLower(strings.TrimSpace(n.Text)); {
	case n.Shape == yamlfile.Mapping:
		decode(cc.report, n, key, &written)
	case word == blockName:
		return crawler.Budget{Block: true}
	case word != "allow" && !n.Faulty:
		cc.fail(n, key, "must be allow, block, or rates such as {renders: 60/m, requests: 10/s}")
	}
	requests, _ := parseRate(written.Requests)
	renders, _ := parseRate(written.Renders)
	return crawler.Budget{Requests: requests, Renders: renders}
}

func decodeByCrawler(r *report, n *yamlfile.Node, key string, s setting) ByCrawler {
	byName := ByCrawler{}
	if expect(r, n, key, yamlfile.Mapping) {
		for _, p := range n.Pairs {
			byName[p.Key.Text] = decodeTexts(r, p.Value, dotted(key, p.ShownKey()), setting{check: s.check})
		}
	}
	return byName
}

var (
	rateForm  = regexp.MustCompile(`^(\d{1,7}) ?/ ?([a-z]+)$`)
	rateUnits = map[string]time.Duration{
		"s": time.Second, "sec": time.Second, "second": time.Second, "m": time.Minute, "min": time.Minute, "minute": time.Minute,
		"h": time.Hour, "hour": time.Hour, "d": 24 * time.Hour, "day": 24 * time.Hour,
	}
)

func parseRate(s string) (crawler.Rate, error) {
	parts := rateForm.FindStringSubmatch(strings.ToLower(strings.TrimSpace(s)))
	if parts == nil || rateUnits[parts[2]] == 0 {
		return crawler.Rate{}, errors.New("must be a count and a unit, such as 10/s, 600/m, 5000/h or 20000/d")
	}
	count, err := strconv.Atoi(parts[1])
	return crawler.Rate{Count: count, Per: rateUnits[parts[2]]}, err
}

var crawlerNameForm = regexp.MustCompile(`^[A-Za-z0-9]([\w .-]{0,62}\w)?$`)

func checkCrawlerName(s string) (string, error) {
	s = strings.TrimSpace(s)
	if lower := strings.ToLower(s); lower == "none" || slices.Contains(crawler.Purposes, crawler.Purpose(lower)) {
		return "", errors.New("cannot name a crawler, as it has another meaning")
	}
	if !crawlerNameForm.MatchString(s) {
		return "", errors.New("must be up to 64 letters, digits, spaces and . _ -")
	}
	return s, nil
}

// checkOwnAgent keeps people out of the history, which a pattern for everyone would put there.
func checkOwnAgent(s string) (string, error) {
	if strings.HasPrefix(s, "$") {
		return "", errors.New("must be a pattern, not an alias")
	}
	a, err := agentSpec{match: s}.compile()
	if err == nil && slices.ContainsFunc([]string{desktopUA, mobileUA}, func(ua string) bool {
		return a.pattern.Match([]byte(strings.TrimSuffix(ua, " pagekiln Prerender")))
	}) {
		return "", errors.New("matches an ordinary browser, and would count people as a crawler")
	}
	return s, err
}

func checkWebURL(s string) (string, error) {
	s = strings.TrimSpace(s)
	if u, err := url.Parse(s); err != nil || u.Scheme != "https" && u.Scheme != "http" || u.Hostname() == "" || u.User != nil {
		return "", errors.New("must be an https:// or http:// URL, with no password")
	}
	return s, nil
}

var dnsNameForm = regexp.MustCompile(`^[a-z0-9_-]+(\.[a-z0-9_-]+)+$`)

func checkDNSName(s string) (string, error) {
	s = strings.Trim(strings.TrimPrefix(strings.ToLower(strings.TrimSpace(s)), "*."), ".")
	if !dnsNameForm.MatchString(s) {
		return "", errors.New("must be a domain such as crawl.example.com")
	}
	return s, nil
}

func checkResolver(s string) (string, error) {
	s = strings.TrimSpace(s)
	if addr, err := netip.ParseAddr(s); err == nil {
		return netip.AddrPortFrom(addr, 53).String(), nil
	}
	address, err := checkAddress(s)
	if err != nil {
		return "", errors.New("must be an IP address, or host:port")
	}
	return address, nil
}
