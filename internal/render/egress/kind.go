package egress

import (
	"net/http"
	"path"
	"slices"
	"strings"
)

// kind is a resource type, as render.blocked_resource_types spells it.
type kind string

const (
	kindDocument    kind = "Document"
	kindStylesheet  kind = "Stylesheet"
	kindImage       kind = "Image"
	kindMedia       kind = "Media"
	kindFont        kind = "Font"
	kindScript      kind = "Script"
	kindTextTrack   kind = "TextTrack"
	kindData        kind = "Fetch" // XHR too: the two look alike on the wire
	kindPrefetch    kind = "Prefetch"
	kindEventSource kind = "EventSource"
	kindWebSocket   kind = "WebSocket"
	kindManifest    kind = "Manifest"
	kindPing        kind = "Ping"
	kindReport      kind = "CSPViolationReport"
	kindPreflight   kind = "Preflight"
	kindOther       kind = "Other"
)

var kindByDestination = map[string]kind{
	"document": kindDocument, "iframe": kindDocument, "frame": kindDocument, "style": kindStylesheet,
	"image": kindImage, "audio": kindMedia, "video": kindMedia, "font": kindFont, "track": kindTextTrack,
	"script": kindScript, "worker": kindScript, "sharedworker": kindScript, "manifest": kindManifest,
	"empty": kindData, "json": kindData, "report": kindReport,
}

var kindByExtension = map[string]kind{
	".js": kindScript, ".mjs": kindScript, ".vtt": kindTextTrack, ".webmanifest": kindManifest,
	".woff": kindFont, ".woff2": kindFont, ".ttf": kindFont, ".otf": kindFont, ".eot": kindFont,
}

// kindOf tells what a request is for. Chrome says so in Sec-Fetch-Dest, but only
// to https and localhost; elsewhere its other headers and the file's name tell.
func kindOf(r *http.Request) kind {
	accept, destination := r.Header.Get("Accept"), r.Header.Get("Sec-Fetch-Dest")
	switch {
	case r.Header.Get("Upgrade") != "":
		return kindWebSocket
	case r.Header.Get("Access-Control-Request-Method") != "":
		return kindPreflight
	case strings.HasPrefix(r.Header.Get("Sec-Purpose"), "prefetch"):
		return kindPrefetch
	case r.Header.Get("Ping-To") != "":
		return kindPing
	case mediaType(r.Header) == "application/csp-report":
		return kindReport
	case accept == "text/event-stream":
		return kindEventSource
	case destination != "":
		if k, known := kindByDestination[destination]; known {
			return k
		}
		return kindOther
	case r.Header.Get("Upgrade-Insecure-Requests") != "":
		return kindDocument
	case strings.HasPrefix(accept, "image/"):
		return kindImage
	case strings.HasPrefix(accept, "text/css"):
		return kindStylesheet
	case r.Header.Get("Range") == "bytes=0-":
		return kindMedia
	}
	if k, known := kindByExtension[strings.ToLower(path.Ext(r.URL.Path))]; known {
		return k
	}
	return kindData
}

func (k kind) in(names []string) bool {
	return slices.Contains(names, string(k)) || k == kindData && slices.Contains(names, "XHR")
}

// isAsset reports whether a response is code or decoration, rather than content.
func isAsset(h http.Header) bool {
	t := mediaType(h)
	return strings.HasSuffix(t, "javascript") || strings.HasSuffix(t, "ecmascript") || t == "text/css" ||
		t == "application/wasm" || strings.HasPrefix(t, "font/") || strings.HasPrefix(t, "image/")
}

// wantsJSON reports whether a request names JSON first among what it accepts.
func wantsJSON(h http.Header) bool {
	first, _, _ := strings.Cut(h.Get("Accept"), ",")
	return strings.Contains(first, "json")
}
