package verify

import (
	"crypto/ed25519"
	"slices"
	"time"

	"github.com/dunglas/httpsfv"

	"github.com/pagekiln/pagekiln/internal/crawler"
)

const (
	clockSkew = 5 * time.Minute
	// longestLife ends a signature whatever its expires says. Nonces are not
	// remembered, so whoever sees a signature can use it until then.
	longestLife = 24 * time.Hour

	// These bound the work that one request can cause.
	maxFieldSize  = 4096 // each of the three fields
	maxSignatures = 4
	maxComponents = 32
	maxChecks     = 2 // with a key
)

// signature is a Web Bot Auth signature that is in date and covers what it must.
type signature struct {
	input  httpsfv.InnerList // its member of Signature-Input
	value  []byte
	keyID  string
	agents []string // the members of Signature-Agent that it covers
}

// checkSignatures returns the crawler of the first of signers that has signed the request, or nil.
//
// A signature that is wrong, out of date or by a key that its signer does not publish counts
// as none. It cannot show an impostor, as a proxy may have changed what it covers. Nor may it
// excuse one, or any impostor would send one. Only keys that we could not fetch leave the matter open.
func (f *finding) checkSignatures(c *Claim, signers map[string]signer, now time.Time) *crawler.Crawler {
	if len(signers) == 0 {
		return nil
	}
	request, checks := parseSigned(c), 0
	for _, sig := range request.signatures(now) {
		for _, agent := range sig.agents {
			by, listed := signers[agent]
			if !listed || checks == maxChecks {
				continue
			}
			key := f.findKey(by.directory, sig.keyID, now)
			if key == nil {
				continue
			}
			checks++
			base, ok := request.base(sig.input)
			if ok && ed25519.Verify(key, base, sig.value) {
				f.yes = true
				return by.crawler
			}
		}
	}
	return nil
}

// findKey returns nil for a key that the directory does not hold, and has it fetched again, as keys rotate.
func (f *finding) findKey(directory *source, id string, now time.Time) ed25519.PublicKey {
	var running *lookup
	if !directory.held.Load().keys[id].usable(now) {
		running = directory.ask(now)
	}
	held := directory.held.Load() // again, as a fetch may just have ended
	if held.keys[id].usable(now) {
		return held.keys[id].key
	}
	if running != nil || held.failure != "" {
		f.noAnswer(running)
	}
	return nil
}

// signedRequest is a claim with its three signature fields parsed. A field that is malformed is empty.
type signedRequest struct {
	Claim
	inputs, values, agents *httpsfv.Dictionary
	soleAgent              string // of the older form of Signature-Agent, which is a string and no dictionary
}

func parseSigned(c *Claim) *signedRequest {
	field := func(name string) []string {
		if value := c.Header.Join(name); len(value) <= maxFieldSize {
			return []string{value}
		}
		return []string{""}
	}
	dictionary := func(name string) *httpsfv.Dictionary {
		if d, err := httpsfv.UnmarshalDictionary(field(name)); err == nil {
			return d
		}
		return httpsfv.NewDictionary()
	}
	r := &signedRequest{Claim: *c, inputs: dictionary("Signature-Input"), values: dictionary("Signature"), agents: dictionary("Signature-Agent")}
	if item, err := httpsfv.UnmarshalItem(field("Signature-Agent")); err == nil {
		r.soleAgent, _ = item.Value.(string)
	}
	return r
}

// signatures returns those that are worth checking against a key.
func (r *signedRequest) signatures(now time.Time) (found []signature) {
	for _, label := range first(r.inputs.Names(), maxSignatures) {
		member, _ := r.inputs.Get(label)
		input, isList := member.(httpsfv.InnerList)
		if !isList || len(input.Items) > maxComponents || !acceptable(input, now) {
			continue
		}
		sig := signature{input: input, value: memberValue[[]byte](r.values, label), keyID: parameter[string](input.Params, "keyid"), agents: r.coveredAgents(input)}
		if len(sig.value) == ed25519.SignatureSize && sig.keyID != "" {
			found = append(found, sig)
		}
	}
	return found
}

// acceptable reports whether a signature is meant for Web Bot Auth, is bound to this site, and is in date.
func acceptable(input httpsfv.InnerList, now time.Time) bool {
	algorithm := parameter[string](input.Params, "alg")
	if parameter[string](input.Params, "tag") != "web-bot-auth" || algorithm != "" && algorithm != "ed25519" {
		return false
	}
	if !slices.ContainsFunc(input.Items, func(c httpsfv.Item) bool { return c.Value == "@authority" || c.Value == "@target-uri" }) {
		return false
	}
	created, expires := parameter[int64](input.Params, "created"), parameter[int64](input.Params, "expires")
	expires = min(expires, created+int64(longestLife/time.Second))
	return created <= expires && created <= now.Add(clockSkew).Unix() && now.Add(-clockSkew).Unix() <= expires
}

func (r *signedRequest) coveredAgents(input httpsfv.InnerList) (agents []string) {
	add := func(agent string) {
		if agent != "" && len(agents) < maxSignatures {
			agents = append(agents, normalAgent(agent))
		}
	}
	for _, component := range input.Items {
		if component.Value != "signature-agent" {
			continue
		}
		if key := parameter[string](component.Params, "key"); key != "" {
			add(memberValue[string](r.agents, key))
			continue
		}
		add(r.soleAgent)
		for _, key := range first(r.agents.Names(), maxSignatures) {
			add(memberValue[string](r.agents, key))
		}
	}
	return agents
}

func first(names []string, n int) []string { return names[:min(len(names), n)] }

// parameter returns the zero value for one that is missing or of another type.
func parameter[T string | int64](params *httpsfv.Params, name string) T {
	value, _ := params.Get(name)
	typed, _ := value.(T)
	return typed
}

// memberValue returns the zero value for a member that is missing or of another type.
func memberValue[T string | []byte](d *httpsfv.Dictionary, key string) T {
	member, _ := d.Get(key)
	item, _ := member.(httpsfv.Item)
	typed, _ := item.Value.(T)
	return typed
}
