package render

import (
	"context"
	"fmt"
	"net/http"
	"regexp"
	"strings"

	"github.com/chromedp/cdproto/emulation"
	"golang.org/x/text/language"

	"github.com/pagekiln/pagekiln/cdp"
	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/page"
)

// maxLanguages bounds what is taken from a caller's Accept-Language.
const maxLanguages = 9

// persona is the visitor that a render poses as. What is empty is the machine's own.
type persona struct {
	dimension *config.Dimension
	languages string // separated by commas, the best liked first
	timezone  string
}

// newPersona prefers the languages of a caller whose Accept-Language is passed on.
func newPersona(d *config.Dimension, r *config.Render, caller page.Header) persona {
	var languages []string
	tags, _, _ := language.ParseAcceptLanguage(caller.Join("Accept-Language")) // a malformed one names none
	for _, tag := range tags {
		if name := tag.String(); name != "mul" && !strings.HasPrefix(name, "und") && !strings.HasPrefix(name, "x-") && len(languages) < maxLanguages {
			languages = append(languages, name)
		}
	}
	if len(languages) == 0 && r.Locale != "" {
		languages = []string{r.Locale}
		if base, _, found := strings.Cut(r.Locale, "-"); found {
			languages = append(languages, base)
		}
	}
	return persona{d, strings.Join(languages, ","), r.Timezone}
}

// system is an operating system, as a browser on it describes it.
type system struct {
	token    string // in the User-Agent
	name     string // in client hints
	version  string
	platform string // navigator.platform
}

// systems is searched in order: a phone's User-Agent also names Linux or Mac OS X.
var systems = []system{
	{"Android", "Android", "10.0.0", "Linux armv81"},
	{"iPhone", "iOS", "17.0.0", "iPhone"},
	{"iPad", "iOS", "17.0.0", "iPad"},
	{"Windows", "Windows", "10.0.0", "Win32"},
	{"Macintosh", "macOS", "14.0.0", "MacIntel"},
	{"CrOS", "Chrome OS", "", "Linux x86_64"},
	{"Linux", "Linux", "", "Linux x86_64"},
}

func (p persona) system() system {
	for _, s := range systems {
		if strings.Contains(p.dimension.RenderUA, s.token) {
			return s
		}
	}
	if p.dimension.Mobile {
		return systems[0]
	}
	return systems[len(systems)-1]
}

var chromeVersion = regexp.MustCompile(`Chrome/((\d+)[\d.]*)`)

// hints returns the client hints that go with the dimension's User-Agent.
func (p persona) hints() *emulation.UserAgentMetadata {
	s := p.system()
	hints := &emulation.UserAgentMetadata{
		Platform: s.name, PlatformVersion: s.version, Mobile: p.dimension.Mobile, FormFactors: []string{"Mobile"},
		Brands:          []*emulation.UserAgentBrandVersion{{Brand: "Not.A/Brand", Version: "99"}},
		FullVersionList: []*emulation.UserAgentBrandVersion{{Brand: "Not.A/Brand", Version: "99.0.0.0"}},
	}
	if !p.dimension.Mobile {
		hints.Architecture, hints.Bitness, hints.FormFactors = "x86", "64", []string{"Desktop"}
	}
	if m := chromeVersion.FindStringSubmatch(p.dimension.RenderUA); m != nil {
		hints.Brands = append(hints.Brands, &emulation.UserAgentBrandVersion{Brand: "Chromium", Version: m[2]})
		hints.FullVersionList = append(hints.FullVersionList, &emulation.UserAgentBrandVersion{Brand: "Chromium", Version: m[1]})
	}
	return hints
}

// header returns the fields with which the tab would ask for the document.
func (p persona) header() http.Header {
	hints := p.hints()
	var brands []string
	for _, b := range hints.Brands {
		brands = append(brands, fmt.Sprintf("%q;v=%q", b.Brand, b.Version))
	}
	h := http.Header{}
	h.Set("User-Agent", p.dimension.RenderUA)
	h.Set("Accept", "text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8")
	h.Set("Sec-CH-UA", strings.Join(brands, ", "))
	h.Set("Sec-CH-UA-Platform", `"`+hints.Platform+`"`)
	h.Set("Sec-CH-UA-Mobile", "?0")
	if hints.Mobile {
		h.Set("Sec-CH-UA-Mobile", "?1")
	}
	if p.languages != "" {
		weighted := strings.Split(p.languages, ",")
		for i := 1; i < len(weighted); i++ {
			weighted[i] += fmt.Sprintf(";q=0.%d", 10-i)
		}
		h.Set("Accept-Language", strings.Join(weighted, ","))
	}
	return h
}

// workerScript sets a worker's navigator.platform, which userAgent does not reach.
func (p persona) workerScript() string {
	return fmt.Sprintf("Object.defineProperty(WorkerNavigator.prototype, 'platform', { get: () => %q });", p.system().platform)
}

// userAgent is for a page and for each of its workers.
func (p persona) userAgent() emulation.SetUserAgentOverrideParams {
	return emulation.SetUserAgentOverrideParams{
		UserAgent: p.dimension.RenderUA, AcceptLanguage: p.languages, Platform: p.system().platform, UserAgentMetadata: p.hints(),
	}
}

// emulate makes the tab pose as p, with nothing left of the persona before it.
func (t *tab) emulate(ctx context.Context, p persona) error {
	if t.persona == p {
		return nil
	}
	t.persona = p // a tab whose render fails is not used again
	d := p.dimension
	locale, _, _ := strings.Cut(p.languages, ",")
	orientation := &emulation.ScreenOrientation{Type: emulation.ScreenOrientationTypeLandscapePrimary}
	if d.Height > d.Width {
		orientation.Type = emulation.ScreenOrientationTypePortraitPrimary
	}
	if d.Mobile { // never turned off, which would leave the tab with no mouse: see tabKey
		cdp.Send(t.Session, emulation.SetTouchEmulationEnabled, emulation.SetTouchEmulationEnabledParams{Enabled: true})
	}
	zone := cdp.Start(t.Session, emulation.SetTimezoneOverride, emulation.SetTimezoneOverrideParams{TimezoneID: p.timezone})
	err := waitAll(ctx,
		cdp.Start(t.Session, emulation.SetUserAgentOverride, p.userAgent()),
		cdp.Start(t.Session, emulation.SetLocaleOverride, emulation.SetLocaleOverrideParams{Locale: locale}),
		cdp.Start(t.Session, emulation.SetDeviceMetricsOverride, emulation.SetDeviceMetricsOverrideParams{
			Width: int64(d.Width), Height: int64(d.Height), DeviceScaleFactor: 1, Mobile: d.Mobile,
			ScreenWidth: int64(d.Width), ScreenHeight: int64(d.Height), ScreenOrientation: orientation,
			// The page is laid out at full size, but only the tab's own tiny window is ever painted.
			DontSetVisibleSize: new(true),
		}),
	)
	if zoneErr := zone.Err(ctx); err == nil && zoneErr != nil {
		return fmt.Errorf("setting render.timezone %q: %w", p.timezone, zoneErr)
	}
	return err
}
