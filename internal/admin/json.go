package admin

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"reflect"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/pagekiln/pagekiln/internal/textfile"
)

// envelope wraps every answer.
type envelope[T any] struct {
	Success bool   `json:"success"`
	Data    *T     `json:"data,omitempty"`
	Message string `json:"message,omitempty"`
}

// refusal is an error that knows its status. Any other is the node's own fault.
type refusal struct {
	status  int
	message string
}

func (r *refusal) Error() string { return r.message }

// badField refuses a request, and names the field that is at fault.
func badField(field, format string, args ...any) error {
	return &refusal{http.StatusBadRequest, field + ": " + fmt.Sprintf(format, args...)}
}

func write[T any](w http.ResponseWriter, status int, e envelope[T]) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(e) // the client has gone
}

func refuse(w http.ResponseWriter, status int, message string) {
	write(w, status, envelope[struct{}]{Message: message})
}

func answer[T any](a *API, w http.ResponseWriter, data T, err error) {
	if r, ok := errors.AsType[*refusal](err); ok {
		refuse(w, r.status, a.Telemetry.Hide(r.message))
	} else if err != nil {
		a.log.Warn("an admin request failed", "error", err)
		refuse(w, http.StatusServiceUnavailable, a.Telemetry.Hide(err.Error()))
	} else {
		write(w, http.StatusOK, envelope[T]{Success: true, Data: &data})
	}
}

// jsonHandler adapts an operation whose input is the request's body.
func jsonHandler[In, Out any](a *API, operation func(context.Context, In) (Out, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		var in In
		var out Out
		body, err := a.readBody(w, r)
		if err == nil {
			err = decodeJSON(body, &in, true)
		}
		if err == nil {
			out, err = operation(r.Context(), in)
		}
		answer(a, w, out, err)
	}
}

// queryHandler adapts an operation whose input is the request's query.
func queryHandler[Out any](a *API, operation func(context.Context, *query) (Out, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		out, err := operation(r.Context(), newQuery(r.URL.RawQuery))
		answer(a, w, out, err)
	}
}

func (a *API) readBody(w http.ResponseWriter, r *http.Request) ([]byte, error) {
	limit := a.Config().Limits.AdminRequest
	tooLarge := &refusal{http.StatusRequestEntityTooLarge, "the body is larger than limits.admin_request (" + humanize.IBytes(uint64(limit)) + ")"}
	if r.ContentLength > limit {
		return nil, tooLarge
	}
	raw, err := io.ReadAll(http.MaxBytesReader(w, r.Body, limit))
	if _, over := errors.AsType[*http.MaxBytesError](err); over {
		return nil, tooLarge
	} else if err != nil {
		return nil, badField("body", "%v", err)
	}
	text, _ := textfile.NewReader(bytes.NewReader(raw)) // PowerShell writes a byte-order mark, or UTF-16
	return io.ReadAll(text)
}

// decodeJSON reads one object. If strict, a misspelt field is an error: ignoring
// "dimension_id" would purge more than was meant.
func decodeJSON[T any](body []byte, into *T, strict bool) error {
	d := json.NewDecoder(bytes.NewReader(body))
	if strict {
		d.DisallowUnknownFields()
	}
	err := d.Decode(into)
	if err == nil {
		if _, err := d.Token(); !errors.Is(err, io.EOF) {
			return badField("body", "not valid JSON: more follows the object")
		}
		return nil
	}
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok && wrong.Field != "" {
		return badField(wrong.Field[strings.LastIndexByte(wrong.Field, '.')+1:], "expected %s, not a JSON %s", jsonTypeName(wrong.Type), wrong.Value)
	} else if ok {
		return badField("body", "must be a JSON object")
	}
	if field, ok := strings.CutPrefix(err.Error(), "json: unknown field "); ok {
		return badField(fmt.Sprintf("%.64s", strings.Trim(field, `"`)), "unknown field")
	}
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		return badField("body", "not valid JSON at byte %d: %v", syntax.Offset, err)
	}
	return badField("body", "not valid JSON: it ends too soon")
}

func jsonTypeName(t reflect.Type) string {
	return map[reflect.Kind]string{
		reflect.Int: "an integer", reflect.String: "a string", reflect.Bool: "true or false", reflect.Slice: "an array",
	}[t.Kind()]
}
