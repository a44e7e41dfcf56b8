package wire

import "strings"

// IsForwarding matches X-Forwarded-*, also with the underscores that CGI and its
// heirs read as dashes.
func IsForwarding(name string) bool {
	return len(name) > 12 && name[0]|0x20 == 'x' && strings.EqualFold(name[2:11], "forwarded")
}

// ForwardedParameter reads one parameter of a Forwarded element (RFC 7239).
func ForwardedParameter(element, name string) string {
	for pair := range strings.SplitSeq(element, ";") {
		if key, value, _ := strings.Cut(pair, "="); strings.EqualFold(Trim(key), name) {
			return strings.Trim(value, `" `)
		}
	}
	return ""
}
