package gatewaytest

import (
	"io"
	"net/http"
	"strings"
	"time"
)

// User-Agents of a crawler and of a person.
const (
	Googlebot = "Mozilla/5.0 (compatible; Googlebot/2.1; +http://www.google.com/bot.html)"
	Browser   = "Mozilla/5.0 (X11; Linux x86_64; rv:140.0) Gecko/20100101 Firefox/140.0"
)

// Reply is a whole response. Where there was none, Status is 0 and Err says why.
type Reply struct {
	Status  int
	Header  http.Header
	Body    string
	Trailer http.Header
	Err     error
}

// Via returns X-Render-Source and X-Render-Cache, as in "cache hit".
func (r Reply) Via() string {
	return r.Header.Get("X-Render-Source") + " " + r.Header.Get("X-Render-Cache")
}

func newClient(transport http.RoundTripper) *http.Client {
	return &http.Client{
		Transport:     transport,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		Timeout:       time.Minute,
	}
}

var client = newClient(HTTP1.Transport(nil))

// Do sends a request by HTTP/1.1, with headers that are given as "Name: value". It
// follows no redirect, unpacks nothing, and may be called from any goroutine.
func Do(method, url, body string, headers ...string) Reply {
	req, err := newRequest(method, url, strings.NewReader(body), headers)
	if err != nil {
		return Reply{Err: err}
	}
	return Read(client.Do(req))
}

func newRequest(method, url string, body io.Reader, headers []string) (*http.Request, error) {
	req, err := http.NewRequest(method, url, body)
	if err != nil {
		return nil, err
	}
	for _, line := range headers {
		if name, value, _ := strings.Cut(line, ": "); name == "Host" {
			req.Host = value
		} else {
			req.Header.Add(name, value)
		}
	}
	return req, nil
}

// Read takes what a client returned, and reads the rest of the response.
func Read(res *http.Response, err error) Reply {
	if err != nil {
		return Reply{Err: err}
	}
	defer res.Body.Close()
	body, err := io.ReadAll(res.Body)
	return Reply{Status: res.StatusCode, Header: res.Header, Body: string(body), Trailer: res.Trailer, Err: err}
}

// Admin calls the admin API with AdminKey: a POST if there is a body.
func (g *Gateway) Admin(path, body string) Reply {
	method := http.MethodPost
	if body == "" {
		method = http.MethodGet
	}
	return Do(method, "http://"+g.AdminAddr+path, body, "X-Internal-Auth: "+AdminKey, "Content-Type: application/json")
}
