package record

import (
	"os"
	"reflect"
	"slices"
	"testing"

	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/pagetest"
)

func itemOf(path, variant string, filledAt int64) Item {
	return Item{Entry: *pagetest.Entry(path, "", pagetest.Varying(variant)), Facts: Facts{FilledAt: filledAt}}
}

func fills(items []Item) (list []int64) {
	for _, it := range items {
		list = append(list, it.FilledAt)
	}
	return list
}

func TestAnItemReplacesItsVariantAndAnyOtherURL(t *testing.T) {
	before := Record{Since: 10, Items: []Item{itemOf("/a", "json", 30), itemOf("/a", "html", 10)}}
	for name, c := range map[string]struct {
		added      Item
		left, gone []int64
	}{
		"a new variant":            {itemOf("/a", "text", 20), []int64{30, 20, 10}, nil},
		"a new fill of a variant":  {itemOf("/a", "html", 40), []int64{40, 30}, []int64{10}},
		"a URL with the same hash": {itemOf("/b", "html", 40), []int64{40}, []int64{30, 10}},
	} {
		next, gone := before.With(c.added)
		if !slices.Equal(fills(next.Items), c.left) || !slices.Equal(fills(gone), c.gone) || !slices.Equal(fills(before.Items), []int64{30, 10}) {
			t.Errorf("%s: left %v, gone %v, of %v", name, fills(next.Items), fills(gone), fills(before.Items))
		}
	}
}

func TestAValueThatIsDamagedOrMisplacedIsNoRecord(t *testing.T) {
	value := Record{Items: []Item{itemOf("/a", "html", 1)}}.Encode()
	if len(DecodeAt(pagetest.Key("/a"), value).Items) != 1 || len(DecodeAt(pagetest.Key("/b"), value).Items) != 0 {
		t.Error("the key is not checked")
	}
	for i := range value {
		flipped := slices.Clone(value)
		flipped[i] ^= 1
		if len(DecodeAt(pagetest.Key("/a"), flipped).Items)+len(DecodeAt(pagetest.Key("/a"), value[:i]).Items) > 0 {
			t.Fatalf("damage at byte %d went unnoticed", i)
		}
	}
}

// The fuzzer's input is sealed, or all it would find is a wrong checksum.
func FuzzRecord(f *testing.F) {
	sample, err := os.ReadFile("../../testdata/v1/redis.record")
	testkit.Must(f, err)
	f.Add(sample[1 : len(sample)-8])
	f.Add([]byte{2, 2, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0xff, 0xff, 0x03})
	f.Fuzz(func(t *testing.T, content []byte) {
		_, _ = Decode(content)
		w := NewValue()
		w.Data = append(w.Data, content...)
		rec, err := Decode(Seal(w))
		if err != nil || len(rec.Items) == 0 {
			return
		}
		if again, err := Decode(rec.Encode()); err != nil || !reflect.DeepEqual(again, rec) {
			t.Errorf("%v\n got %+v\nwant %+v", err, again, rec)
		}
	})
}
