package node

import (
	"context"
	"path/filepath"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/crawler/verify"
	"github.com/pagekiln/pagekiln/internal/history"
	"github.com/pagekiln/pagekiln/internal/history/problems"
)

func (n *Node) openHistory() error {
	o := history.Options{Config: n.Config, Log: n.log}
	o.ReadSitemaps = func(ctx context.Context, host *config.Host, each func(url string)) (r history.SitemapReading) {
		r.Sitemaps, r.Problems = n.scheduler.ListSitemaps(ctx, host, each)
		return r
	}
	if n.cluster != nil {
		o.Peers = n.cluster
	}
	n.history = history.New(o)
	n.onClose(n.history.Close)
	return nil
}

// answerPeer can be called before the history is open, since that needs the cluster.
func (n *Node) answerPeer(ctx context.Context, question []byte) ([]byte, error) {
	if err := n.ready(); err != nil {
		return nil, err
	}
	if problems.IsQuestion(question) {
		return n.problems.Answer(ctx, question)
	}
	return n.history.Answer(ctx, question)
}

func (n *Node) startVerifier() error {
	c := n.Config()
	n.verifier = verify.New(verify.Options{
		Folder: filepath.Join(c.Storage.StatePath, "crawlers"), UserAgent: "pagekiln/" + n.options.Version, Log: n.log,
	})
	n.onClose(n.verifier.Close)
	n.applyVerification(c)
	return nil
}

func (n *Node) applyVerification(c *config.Config) {
	settings := verify.Settings{Resolver: c.Crawlers.Verify.Resolver}
	if c.Crawlers.Verify.Enabled && n.options.Config.HasRole(config.RoleGateway) {
		settings.Catalogue = c.Crawlers.Catalogue
	}
	n.verifier.Apply(settings)
}
