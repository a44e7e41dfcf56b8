package verify

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/dunglas/httpsfv"
)

// base returns the bytes that were signed (RFC 9421, section 2.5). It fails
// for a component that is repeated, missing from the request, or not supported.
func (r *signedRequest) base(input httpsfv.InnerList) (base []byte, ok bool) {
	var seen []string
	for _, component := range input.Items {
		id, err := httpsfv.Marshal(component)
		if err != nil || slices.Contains(seen, id) {
			return nil, false
		}
		seen = append(seen, id)
		value, ok := r.componentValue(component)
		if !ok {
			return nil, false
		}
		base = fmt.Appendf(base, "%s: %s\n", id, value)
	}
	params, err := httpsfv.Marshal(input)
	return append(base, `"@signature-params": `+params...), err == nil
}

func (r *signedRequest) componentValue(component httpsfv.Item) (value string, ok bool) {
	name, _ := component.Value.(string)
	switch params := component.Params.Names(); {
	case slices.Equal(params, []string{"key"}):
		return r.dictionaryMember(name, parameter[string](component.Params, "key"))
	case len(params) > 0 || name != strings.ToLower(name):
		return "", false
	case strings.HasPrefix(name, "@"):
		return r.derived(name)
	}
	return r.Header.Join(name), r.Header.Has(name)
}

// derived follows RFC 9421, section 2.2.
func (r *signedRequest) derived(name string) (value string, ok bool) {
	scheme := strings.ToLower(r.Scheme)
	path, query, _ := strings.Cut(r.Target, "?")
	switch name {
	case "@method":
		return r.Method, true
	case "@scheme":
		return scheme, true
	case "@authority":
		return normalAuthority(scheme, r.Authority), true
	case "@target-uri":
		return scheme + "://" + normalAuthority(scheme, r.Authority) + r.Target, true
	case "@request-target":
		return r.Target, true
	case "@path":
		return cmp.Or(path, "/"), true
	case "@query":
		return "?" + query, true
	}
	return "", false
}

// dictionaryMember follows RFC 9421, section 2.1.2, for the fields of which Web Bot Auth covers single members.
func (r *signedRequest) dictionaryMember(name, key string) (value string, ok bool) {
	field := map[string]*httpsfv.Dictionary{"signature-agent": r.agents, "signature-input": r.inputs, "signature": r.values}[name]
	if field == nil {
		return "", false
	}
	member, found := field.Get(key)
	if !found {
		return "", false
	}
	value, err := httpsfv.Marshal(httpsfv.List{member})
	return value, err == nil
}

// normalAuthority is in lower case, and lacks the scheme's default port.
func normalAuthority(scheme, authority string) string {
	defaultPort := ":443"
	if scheme == "http" {
		defaultPort = ":80"
	}
	return strings.TrimSuffix(strings.ToLower(authority), defaultPort)
}
