package telemetry

import (
	"log/slog"
	"slices"
	"strings"

	"github.com/pagekiln/pagekiln/internal/config"
)

// shortestSecret leaves short ones alone: hiding "a" would wreck the log.
const shortestSecret = 8

// secrets hides the configured credentials in the log. Our own messages hold
// none, but the error of a library or a server may repeat one.
type secrets struct{ replacer *strings.Replacer }

func secretsOf(c *config.Config) []string {
	all := []string{c.Internal.AuthKey, c.Redis.Password, c.Fallback.S3.AccessKey, c.Fallback.S3.SecretKey, c.Server.TLS.ACME.EABMACKey, c.Problems.Webhook}
	for _, h := range c.Hosts {
		all = append(all, h.RenderKey)
	}
	return all
}

// newSecrets takes those of the start too, as some stay in use until a restart.
func newSecrets(atStart, now *config.Config) *secrets {
	all := slices.Concat(secretsOf(atStart), secretsOf(now))
	slices.SortFunc(all, func(a, b string) int { return len(b) - len(a) }) // one may begin with another
	var pairs []string
	for _, secret := range all {
		if len(secret) >= shortestSecret {
			pairs = append(pairs, secret, "[hidden]")
		}
	}
	return &secrets{replacer: strings.NewReplacer(pairs...)}
}

func (s *secrets) hideIn(_ []string, a slog.Attr) slog.Attr {
	if kind := a.Value.Kind(); kind == slog.KindString || kind == slog.KindAny {
		text := a.Value.String()
		if hidden := s.replacer.Replace(text); hidden != text {
			a.Value = slog.StringValue(hidden)
		}
	}
	return a
}

// Hide returns text without the configured secrets, as the log would show it.
func (r *Recorder) Hide(text string) string { return r.secrets.Load().replacer.Replace(text) }
