package main

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

const releasedShop = `package shop

import "example.com/m/internal/till"

const Limit = 3

type Options struct {
	Name string
	Till *till.Till
}

type Item struct {
	till.Label
	Price int
}

func (i *Item) Sell(count int) error { return nil }

func (i Item) Cheap() bool { return true }

type Buyer interface{ Buy(*Item) }

type Box[T any] struct{ Content T }

func Open(o Options) []*Item { return nil }

func Close() {}
`

var released = map[string]string{
	"go.mod":                "module example.com/m\n\ngo 1.26\n",
	"shop/shop.go":          releasedShop,
	"internal/till/till.go": "package till\n\ntype Till struct{ Cash int }\n\ntype Label struct{ Text string }\n",
}

// edit replaces text in the files of the released module, and adds files.
type edit struct {
	replace []string // old and new, in turn
	add     map[string]string
}

func (e edit) write(t *testing.T) (dir string) {
	dir = t.TempDir()
	files := maps.Clone(released)
	for name, text := range files {
		files[name] = strings.NewReplacer(e.replace...).Replace(text)
	}
	maps.Copy(files, e.add)
	for name, text := range files {
		path := filepath.Join(dir, name)
		if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, []byte(text), 0o600)); err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

func replace(pairs ...string) edit { return edit{replace: pairs} }

// moveItem puts Item in an inner package under another name, with this method, and leaves an alias.
func moveItem(method string) edit {
	item := releasedShop[strings.Index(releasedShop, "type Item"):strings.Index(releasedShop, "type Buyer")]
	return edit{
		replace: []string{item, "type Item = stock.Ware\n\n", "\nimport", "\nimport \"example.com/m/shop/internal/stock\"\nimport", "[]*Item", "[]*stock.Ware"},
		add: map[string]string{"shop/internal/stock/stock.go": `package stock
import "example.com/m/internal/till"
type Ware struct { till.Label; Price int }
func (Ware) Cheap() bool { return true }
` + method},
	}
}

func TestOnlyAnIncompatibleChangeFails(t *testing.T) {
	file := filepath.Join(t.TempDir(), "released.txt")
	if err := run(edit{}.write(t), file, "v1"); err != nil {
		t.Fatal(err)
	}
	for name, c := range map[string]struct {
		edit edit
		want []string
	}{
		"a type behind an alias": {moveItem("func (*Ware) Sell(int) error { return nil }"), nil},
		"an internal type behind an alias": {edit{
			replace: []string{"type Till struct{ Cash int }", "import \"example.com/m/internal/bank\"\ntype Till = bank.Safe"},
			add:     map[string]string{"internal/bank/bank.go": "package bank\ntype Safe struct{}"},
		}, nil},
		"additions, other parameter names and a value receiver": {replace(
			"Price int", "Price, Weight int", "func Close", "type Article = Item\nfunc Close",
			"(i *Item) Sell(count", "(i Item) Sell(n", "[T any] struct{ Content T", "[E any] struct{ Content E"), nil},

		"a lost function, method and field": {replace("func Close", "func shut", "Sell", "sell", "Price", "price"),
			[]string{"shop.Close is lost", "shop.Item.Price is lost", "shop.Item.Sell is lost"}},
		"a method lost behind an alias": {moveItem(""), []string{"shop.Item.Sell is lost"}},
		"a lost promoted field":         {replace("Text", "Words"), []string{"shop.Item.Text is lost"}},
		"changed signatures and types": {replace("Close()", "Close(...bool)", "count int", "count int64", "*till.Till", "*till.Label", "= 3", "= 4"),
			[]string{"shop.Close has changed", "shop.Item.Sell has changed", "shop.Limit has changed", "shop.Options.Till has changed"}},
		"more asked of callers": {replace("Buy(*Item)", "Buy(*Item); Pay()", "(i Item) Cheap", "(i *Item) Cheap", "Name string", "Name string; tags []string", "[T any]", "[T comparable]"),
			[]string{"shop.Box has changed", "shop.Buyer has changed", "shop.Item.Cheap has changed", "shop.Options has changed"}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			err := run(c.edit.write(t), file, "")
			got := regexp.MustCompile(`(?m)^\S+ (is lost|has changed)$`).FindAllString(fmt.Sprint(err), -1)
			if !slices.Equal(got, c.want) || (err == nil) != (c.want == nil) {
				t.Errorf("got %v\nwant %q", err, c.want)
			}
		})
	}
}

func TestAnEmptyListOrBrokenCodeDoesNotPass(t *testing.T) {
	for want, e := range map[string]edit{"the list is empty": {}, "undefined: missing": replace("= 3", "= missing")} {
		if err := run(e.write(t), os.DevNull, ""); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
