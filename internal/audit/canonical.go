package audit

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/pagekiln/pagekiln/internal/urlkey"
)

var (
	// unfilled matches what a template leaves where it had no value.
	unfilled = regexp.MustCompile(`(?i)[/=](undefined|null)([/?&]|$)|^https?://[^/]*undefined(/|$)|(\[|%5B)object%20Object|(\{|%7B){2}|\$(\{|%7B)`)
	// stagingName and developmentName match a subdomain. Other sites have public ones of the second sort.
	stagingName     = regexp.MustCompile(`(^|[.-])(staging|stage|stg|preprod|uat|qa|preview)\d*[.-]`)
	developmentName = regexp.MustCompile(`(^|\.)(dev|develop|test|testing|origin)\d*\.`)
	platformName    = regexp.MustCompile(`\.(vercel\.app|netlify\.app|pages\.dev|herokuapp\.com|onrender\.com|azurewebsites\.net|amplifyapp\.com|ngrok(-free)?\.(io|app))$`)
)

// canonicalProblems reports a canonical URL that is wrong whatever stands there.
func (d *document) canonicalProblems() []Problem {
	if len(d.tags.canonicals) == 0 {
		return nil
	}
	problem := func(cause, detail string) []Problem { return []Problem{newProblem(BadCanonical, cause, detail)} }
	written, here, to := d.tags.canonicals[0], parseAddress(d.URL), parseAddress(d.Canonical)
	for _, other := range d.tags.canonicals[1:] {
		if !sameButForScheme(d.Canonical, resolve(d.base, other)) && other != written {
			return problem("there are two that disagree", fmt.Sprintf("The page names both %s and %s as canonical.", written, other))
		}
	}
	switch {
	case d.Canonical == "" || strings.HasPrefix(written, "www.") || strings.HasPrefix(written, here.authority+"/"):
		return problem("it is not a web address", fmt.Sprintf("The canonical URL is “%s”, which should start with https://.", written))
	case unfilled.MatchString(d.Canonical) && !unfilled.MatchString(d.URL):
		return problem("a value is missing from it", fmt.Sprintf("The canonical URL is %s.", d.Canonical))
	case isUnpublished(to, here):
		return problem("it points to "+to.authority, fmt.Sprintf("The canonical URL is %s, which is not on the public site.", d.Canonical))
	}
	return nil
}

// sameButForScheme overlooks the scheme, since behind a load balancer a site often does not know its own.
func sameButForScheme(a, b string) bool {
	_, a, _ = strings.Cut(a, "://")
	_, b, _ = strings.Cut(b, "://")
	return urlkey.Same("https://"+a, "https://"+b, keepAll{})
}

type keepAll struct{}

func (keepAll) Drops([]byte) bool { return false }

// isUnpublished reports whether a page's canonical URL is on a host meant for its developers.
func isUnpublished(canonical, here address) bool {
	host, port := canonical.hostAndPort()
	ownHost, ownPort := here.hostAndPort()
	subdomain := strings.TrimSuffix(host, canonical.domain())
	switch {
	case host == ownHost:
		return false
	case canonical.isLocal():
		return !here.isLocal() || port != ownPort // localhost and 127.0.0.1 are one server
	case platformName.MatchString(host): // where a site may well live, if this is a copy of it
		return !here.isLocal() && !platformName.MatchString(ownHost)
	}
	return stagingName.MatchString(subdomain) || developmentName.MatchString(subdomain) && canonical.domain() == here.domain()
}

// canonicalIn returns the normalised URL that a page gives as its canonical one,
// which is its own if it gives none, and "" if it is of another site.
func canonicalIn(site Site, f Facts) string {
	if f.Canonical == "" {
		return site.Normalise(f.URL)
	}
	here, to := parseAddress(f.URL), parseAddress(f.Canonical)
	// A copy on a developer's machine names the public site, and means itself.
	isCopy := here.isLocal() && (to.path == here.path || to.path == "/") && !isUnpublished(to, here)
	if isCopy || to.host() == here.host() {
		to.scheme, to.authority = here.scheme, here.authority
	}
	return site.Normalise(to.String())
}

// canonicalTargetProblems reports a canonical URL at which the wrong thing stands.
func canonicalTargetProblems(f Facts, site Site) []Problem {
	url := canonicalIn(site, f)
	if !f.isIndexable() || url == "" || url == site.Normalise(f.URL) {
		return nil
	}
	target, known := site.Page(url)
	problem := func(what string) []Problem {
		return []Problem{newProblem(BadCanonical, "it points to "+what, fmt.Sprintf("The canonical URL is %s, %s.", f.Canonical, what))}
	}
	switch {
	case !known:
		return nil
	case parseAddress(url).target() == "/" && parseAddress(f.URL).barePath() != "" && !looksAlike(f, target):
		return problem("the home page")
	case target.isGone():
		return problem("a page that does not exist")
	case target.isRedirect() && parseAddress(url).target() != "/" && !isRespelling(site, target) && !sameButForScheme(target.RedirectTo, f.Canonical):
		return problem("a redirect") // a home page may send each visitor to a language
	case target.NoIndex:
		return problem("a page that forbids indexing")
	}
	return nil
}

// looksAlike reports whether two pages may be one page at two addresses.
func looksAlike(a, b Facts) bool {
	return a.Title == b.Title && a.Heading == b.Heading && 10*min(a.Words, b.Words) >= 9*max(a.Words, b.Words)
}
