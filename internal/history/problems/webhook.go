package problems

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"golang.org/x/time/rate"

	"github.com/pagekiln/pagekiln/internal/audit"
	"github.com/pagekiln/pagekiln/internal/work"
)

const (
	// remembered is how long a group must stay closed before it is news again.
	remembered = 7 * 24 * time.Hour
	// newsFor is how long a group may wait for its POST.
	newsFor = 24 * time.Hour

	postsAtOnce, postEvery = 20, time.Minute
	postWait               = 10 * time.Second
	stopWait               = 2 * time.Second
	firstRetry, lastRetry  = time.Second, 10 * time.Minute
)

// Claims lets the nodes of a cluster agree on which of them announces a group.
type Claims interface {
	// Claim gives the group to this node for a time, unless it is another's or has been announced.
	Claim(ctx context.Context, group string, hold time.Duration) (Claim, error)
	// Announced makes every Claim of the group answer so, for a time.
	Announced(ctx context.Context, group string, remember time.Duration) error
}

// Claim is the answer to a node that wants to announce a group.
type Claim int

// The answers.
const (
	ClaimGranted Claim = iota
	ClaimTaken         // by another node, which may yet fail
	ClaimAnnounced
)

// announcer posts new groups to the webhook, one at a time. Those that wait are in the file.
type announcer struct {
	book   *Book
	client *http.Client
	posts  *rate.Limiter

	address string // that the failures were of
	backoff time.Duration
	retryAt time.Time
	// refused is the last group whose POST failed. Others go first, so that one bad message cannot hold up the rest.
	refused int64
}

// announceNews runs until ctx ends.
func (b *Book) announceNews(ctx context.Context) {
	transport := b.options.transport
	if transport == nil {
		transport = &http.Transport{Proxy: http.ProxyFromEnvironment, DisableKeepAlives: true}
	}
	a := announcer{book: b, posts: rate.NewLimiter(rate.Every(postEvery), postsAtOnce), client: &http.Client{
		Transport: transport, Timeout: postWait,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }, // most would turn the POST into a GET
	}}
	work.Every(ctx, time.Second, nil, func() {
		address := b.options.Config().Problems.Webhook
		if address != a.address {
			a.address, a.backoff, a.retryAt = address, 0, time.Time{}
			b.webhookFault.Store(nil)
		}
		if address == "" || time.Now().Before(a.retryAt) {
			return
		}
		err := a.announceSome(ctx)
		if err == nil || ctx.Err() != nil {
			a.backoff = 0
			b.webhookFault.Store(nil)
			return
		}
		a.backoff = min(max(2*a.backoff, firstRetry), lastRetry)
		a.retryAt = time.Now().Add(a.backoff)
		b.webhookFault.Store(new("problems.webhook was not told of a new group: " + err.Error()))
		b.warnings.Warn("problems.webhook was not told of a new group, and will be tried again", err)
	})
}

func (a *announcer) announceSome(ctx context.Context) error {
	var news []int64
	_ = a.book.peek(ctx, func(f *file) { news = f.news(a.refused) }) // its faults are in the log and in Stats
	for _, id := range news {
		if a.posts.Tokens() < 1 || ctx.Err() != nil {
			break
		}
		err := a.announce(ctx, id)
		if err != nil {
			return err
		}
	}
	return nil
}

// news returns some of the groups that wait for the webhook, the worst first.
func (f *file) news(last int64) []int64 {
	kinds := fmt.Sprint(audit.Kinds)
	query := f.SQL("SELECT id FROM groups INDEXED BY groups_news WHERE news_at != 0 AND news_at > ? AND pages > 0 ORDER BY id = ?, instr(?, kind), pages DESC, id LIMIT ?")
	return numbers(query.Int(time.Now().Add(-newsFor).UnixMicro(), last).Text(kinds).Int(postsAtOnce))
}

func (a *announcer) announce(ctx context.Context, id int64) error {
	var g Group
	_ = a.book.peek(ctx, func(f *file) { g = readGroup(f.Conn, id) })
	if g.Pages == 0 {
		return nil // it has closed, or is muted
	}
	claim, claims := ClaimGranted, a.book.options.Claims
	var err error
	if claims != nil {
		claim, err = claims.Claim(ctx, g.ID, 3*postWait)
	}
	if err != nil || claim == ClaimTaken {
		return err
	}
	if claim == ClaimGranted {
		a.posts.Allow()
		err = a.post(ctx, g)
		if err != nil {
			a.refused = id
			return err
		}
	}
	ctx = context.WithoutCancel(ctx) // a node that is stopping must still note what it has sent
	if claims != nil && claim == ClaimGranted {
		err = claims.Announced(ctx, g.ID, remembered)
	}
	return errors.Join(err, a.book.change(ctx, func(f *file) {
		// The group may have closed, and been deleted, during the POST.
		f.SQL(`INSERT INTO groups (id, host_id, kind, cause, announced, closed_at) VALUES (?, ?, ?, ?, 1, ?)
			ON CONFLICT DO UPDATE SET announced = 1, news_at = 0`).Int(id, int64(g.HostID)).Text(string(g.Kind), g.Cause).Int(time.Now().UnixMicro()).Run()
	}))
}

// post returns errors that do not hold the webhook's URL, which is a secret.
func (a *announcer) post(ctx context.Context, g Group) error {
	// A POST that is cut short is sent again after the restart, though it may have arrived. So a stop waits a little for it.
	posting, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	defer context.AfterFunc(ctx, func() { time.AfterFunc(stopWait, cancel) })()
	body := toJSON(announcementOf(a.book.options.Config().NodeID, g))
	request, err := http.NewRequestWithContext(posting, http.MethodPost, a.address, strings.NewReader(body))
	if err != nil {
		return errors.New("it is not a URL")
	}
	request.Header.Set("Content-Type", "application/json")
	request.Header.Set("User-Agent", "pagekiln")
	response, err := a.client.Do(request)
	if err != nil {
		return withoutURL(err)
	}
	response.Body.Close()
	if response.StatusCode/100 != 2 {
		return fmt.Errorf("it answered with status %d", response.StatusCode)
	}
	return nil
}

func withoutURL(err error) error {
	withURL, ok := errors.AsType[*url.Error](err)
	if ok {
		return withURL.Err
	}
	return err
}
