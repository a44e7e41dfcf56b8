package policy

import "net/http"

// refusalFields are the fields that say why a request was refused, or when and how to ask again.
var refusalFields = []string{
	"WWW-Authenticate", "Allow", "Accept", "Accept-Encoding", "Retry-After", "RateLimit", "RateLimit-Policy",
	"RateLimit-Limit", "RateLimit-Remaining", "RateLimit-Reset", "X-RateLimit-Limit", "X-RateLimit-Remaining", "X-RateLimit-Reset",
	"Link", // for 451 (RFC 7725)
}

// StatusFields names the fields without which an answer of this status means
// little, and which pass whatever headers.safe_response says.
func StatusFields(status int) []string {
	switch {
	case status >= http.StatusBadRequest:
		return refusalFields
	case status == http.StatusMultipleChoices:
		return []string{"Location", "Link"}
	case status != http.StatusOK:
		return []string{"Location", "Retry-After"}
	}
	return nil
}
