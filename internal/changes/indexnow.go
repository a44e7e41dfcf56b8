package changes

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/wire"
)

// submission is the body of a request to IndexNow.
type submission struct {
	Host        string   `json:"host"`
	Key         string   `json:"key"`
	KeyLocation string   `json:"keyLocation"`
	URLs        []string `json:"urlList"`
}

// answer is what came of a submission.
type answer struct {
	fault error // nil if the URLs were taken
	retry bool
	wait  time.Duration // the least before a retry
}

func post(ctx context.Context, client *http.Client, userAgent string, settings config.IndexNow, base string, batch []notice) answer {
	s := submission{Host: withoutScheme(base), Key: settings.Key, KeyLocation: base + "/" + settings.Key + ".txt"}
	for _, n := range batch {
		s.URLs = append(s.URLs, n.url)
	}
	body, _ := json.Marshal(s) // strings alone
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, settings.Endpoint, bytes.NewReader(body))
	if err != nil {
		return answer{fault: err, retry: true}
	}
	req.Header.Set("Content-Type", "application/json; charset=utf-8")
	req.Header.Set("User-Agent", userAgent)
	res, err := client.Do(req)
	if err != nil {
		return answer{fault: err, retry: true}
	}
	defer res.Body.Close()
	said, _ := io.ReadAll(io.LimitReader(res.Body, 300)) // only for the log
	fault := fmt.Errorf("%s answered %d %q", req.URL.Host, res.StatusCode, said)
	switch res.StatusCode {
	case http.StatusOK, http.StatusAccepted:
		return answer{}
	case http.StatusBadRequest, http.StatusUnprocessableEntity:
		return answer{fault: fault}
	case http.StatusForbidden: // the owner can mend this, and then wants the URLs to go out
		return answer{fault: fmt.Errorf("%w; check that %s/KEY.txt gives indexnow.key to anyone", fault, base), retry: true, wait: time.Minute}
	}
	return answer{fault: fault, retry: true, wait: min(wire.RetryAfter(res.Header.Get("Retry-After")), 24*time.Hour)}
}
