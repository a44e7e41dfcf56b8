package shardnet

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"

	"github.com/pagekiln/pagekiln/internal/config"
)

// maxReply bounds the reply to a question, which has nothing to do with the size of pages.
const maxReply = 128 << 20

// Gateways returns the IDs of the other members that have the gateway role, up or down.
func (c *Cluster) Gateways() (ids []string) {
	for _, p := range c.members.roster.peers() {
		if slices.Contains(p.Roles, config.RoleGateway) {
			ids = append(ids, p.ID)
		}
	}
	return ids
}

// Ask sends a question to the Options.Answer of another node, and returns its reply.
// A node that is still working on it when ctx ends is not marked as down.
func (c *Cluster) Ask(ctx context.Context, id string, question []byte) ([]byte, error) {
	p := c.members.roster.peer(id)
	if p == nil {
		return nil, fmt.Errorf("%s is not a member", id)
	}
	reply, err := c.client.call(ctx, p, frame{kind: kindQuestion, body: question}, transferTimeout)
	switch {
	case statusOf(err) == http.StatusBadRequest:
		return nil, fmt.Errorf("%s runs a release that keeps no history", id)
	case err == nil && reply.kind != kindReply:
		return nil, fmt.Errorf("%s sent a frame of kind %d for a reply", id, reply.kind)
	}
	return reply.body, err
}

func (s *server) answerQuestion(ctx context.Context, f frame) (frame, error) {
	if s.reply == nil {
		return frame{}, errors.New("this node answers no questions")
	}
	body, err := s.reply(ctx, f.body)
	if err != nil {
		return frame{}, &failure{http.StatusInternalServerError, err.Error()}
	}
	return frame{kind: kindReply, body: body}, nil
}
