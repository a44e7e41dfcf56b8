package admin

import (
	"maps"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/goccy/go-yaml"

	"github.com/pagekiln/pagekiln/internal/history"
	"github.com/pagekiln/pagekiln/internal/history/problems"
	"github.com/pagekiln/pagekiln/internal/recache"
)

type apiSchema struct {
	Ref        string `yaml:"$ref"`
	Items      *apiSchema
	Properties map[string]apiSchema
}

// parameter has a Name, or else a Ref that ends in it.
type parameter struct {
	Name string
	Ref  string `yaml:"$ref"`
}

// Operation is exported for the tests that call a running node.
type Operation struct {
	Security   *[]struct{}
	Parameters []parameter
	Responses  map[string]apiSchema
	Body       struct {
		Content map[string]struct{ Schema apiSchema }
	} `yaml:"requestBody"`
}

// Description is openapi.yaml.
type Description struct {
	Paths      map[string]map[string]Operation
	Components struct{ Schemas map[string]apiSchema }
}

func ReadDescription(t *testing.T) (d Description) {
	text, _ := files.ReadFile("openapi.yaml")
	if err := yaml.Unmarshal(text, &d); err != nil {
		t.Fatal(err)
	}
	return d
}

func TestOpenAPIHasTheRoutesAndNoOthers(t *testing.T) {
	var served, described []string
	label := map[bool]string{true: " (open)"}
	for _, r := range new(API).routes() {
		served = append(served, r.method+" "+r.path+label[r.open])
	}
	for path, methods := range ReadDescription(t).Paths {
		for method, op := range methods {
			described = append(described, strings.ToUpper(method)+" "+path+label[op.Security != nil])
		}
	}
	slices.Sort(served)
	slices.Sort(described)
	if !slices.Equal(served, described) {
		t.Errorf("served:    %q\ndescribed: %q", served, described)
	}
}

func TestOpenAPIHasTheFieldsAndNoOthers(t *testing.T) {
	d := ReadDescription(t)
	var compare func(s apiSchema, typ reflect.Type)
	compare = func(s apiSchema, typ reflect.Type) {
		if s.Items != nil {
			compare(*s.Items, typ.Elem())
		}
		if s.Ref == "" {
			return
		}
		described, fields := d.Components.Schemas[s.Ref[strings.LastIndexByte(s.Ref, '/')+1:]].Properties, map[string]bool{}
		for _, f := range reflect.VisibleFields(typ) {
			if name, _, _ := strings.Cut(f.Tag.Get("json"), ","); name != "" {
				fields[name] = true
				compare(described[name], f.Type)
			}
		}
		if got, want := slices.Sorted(maps.Keys(described)), slices.Sorted(maps.Keys(fields)); !slices.Equal(got, want) {
			t.Errorf("%s has %q, but %s has %q", s.Ref, got, typ, want)
		}
	}
	type exchange struct{ in, out reflect.Type }
	exchanges := map[string]exchange{
		"/internal/cache/invalidate":     {reflect.TypeFor[InvalidateRequest](), reflect.TypeFor[Invalidated]()},
		"/internal/cache/invalidate-all": {reflect.TypeFor[InvalidateAllRequest](), reflect.TypeFor[Invalidated]()},
		"/internal/cache/recache":        {reflect.TypeFor[RecacheRequest](), reflect.TypeFor[Enqueued]()},
		"/internal/cache/sitemap":        {reflect.TypeFor[SitemapRequest](), reflect.TypeFor[recache.SitemapResult]()},
		"/internal/cache/preview":        {reflect.TypeFor[PreviewRequest](), reflect.TypeFor[Preview]()},
		"/recache":                       {reflect.TypeFor[prerenderRequest](), reflect.TypeFor[Enqueued]()},
		"/internal/cache/urls":           {out: reflect.TypeFor[Listing]()},
		"/internal/cache/summary":        {out: reflect.TypeFor[Summary]()},
		"/internal/cache/queue":          {out: reflect.TypeFor[Queue]()},
		"/internal/cache/inspect":        {out: reflect.TypeFor[Inspection]()},
		"/internal/cache/origin":         {out: reflect.TypeFor[OriginPage]()},
		"/internal/activity":             {out: reflect.TypeFor[Activity]()},
		"/internal/visits":               {out: reflect.TypeFor[history.VisitList]()},
		"/internal/visits/summary":       {out: reflect.TypeFor[history.Summary]()},
		"/internal/visits/pages":         {out: reflect.TypeFor[history.PageList]()},
		"/internal/visits/coverage":      {out: reflect.TypeFor[Coverage]()},
		"/internal/visits/impostors":     {out: reflect.TypeFor[history.ImpostorList]()},
		"/internal/visits/last":          {out: reflect.TypeFor[history.LastVisitList]()},
		"/internal/problems":             {out: reflect.TypeFor[problems.List]()},
		"/internal/problems/groups":      {out: reflect.TypeFor[ProblemGroups]()},
		"/internal/scheduler/pause":      {out: reflect.TypeFor[schedulerState]()},
		"/internal/scheduler/resume":     {out: reflect.TypeFor[schedulerState]()},
		"/status":                        {out: reflect.TypeFor[Status]()},
		"/health":                        {out: reflect.TypeFor[probe]()},
		"/ready":                         {out: reflect.TypeFor[probe]()},
	}
	for path, methods := range d.Paths {
		for _, op := range methods {
			compare(op.Body.Content["application/json"].Schema, exchanges[path].in)
			compare(op.Responses["200"], exchanges[path].out)
		}
	}
}
