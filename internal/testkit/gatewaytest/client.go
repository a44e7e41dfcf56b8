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
	Status int
	Header http.Header
	Body   string
	Err    error
}

// Via returns X-Render-Source and X-Render-Cache, as in "cache hit".
func (r Reply) Via() string {
	return r.Header.Get("X-Render-Source") + " " + r.Header.Get("X-Render-Cache")
}

var client = &http.Client{
	Transport:     &http.Transport{DisableCompression: true, MaxIdleConnsPerHost: 64, IdleConnTimeout: 2 * time.Second},
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	Timeout:       time.Minute,
}

// Do sends a request whose headers are given as "Name: value". It follows no
// redirect, unpacks nothing, and may be called from any goroutine.
func Do(method, url, body string, headers ...string) Reply {
	req, err := http.NewRequest(method, url, strings.NewReader(body))
	if err != nil {
		return Reply{Err: err}
	}
	for _, line := range headers {
		if name, value, _ := strings.Cut(line, ": "); name == "Host" {
			req.Host = value
		} else {
			req.Header.Add(name, value)
		}
	}
	res, err := client.Do(req)
	if err != nil {
		return Reply{Err: err}
	}
	defer res.Body.Close()
	got, err := io.ReadAll(res.Body)
	return Reply{Status: res.StatusCode, Header: res.Header, Body: string(got), Err: err}
}

// Get asks the public listener for a path.
func (g *Gateway) Get(path string, headers ...string) Reply {
	return Do(http.MethodGet, "http://"+g.Addr+path, "", headers...)
}

// Admin calls the admin API with AdminKey: a POST if there is a body.
func (g *Gateway) Admin(path, body string) Reply {
	method := http.MethodPost
	if body == "" {
		method = http.MethodGet
	}
	return Do(method, "http://"+g.AdminAddr+path, body, "X-Internal-Auth: "+AdminKey, "Content-Type: application/json")
}
