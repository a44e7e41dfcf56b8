package report

import (
	"bufio"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
	"strings"

	"github.com/pagekiln/pagekiln/internal/textfile"
)

// WriteJSON writes the head, and then each list with one item to a line.
func (r *Report) WriteJSON(to io.Writer) error {
	w := bufio.NewWriter(to) // it keeps the first error for Flush
	head, err := json.MarshalIndent(r.Head, "", "  ")
	if err != nil {
		return err
	}
	fmt.Fprint(w, strings.TrimSuffix(string(head), "\n}"))
	err = errors.Join(writeList(w, "groups", r.allGroups), writeList(w, "problems", r.Problems()))
	if r.Compared != nil {
		err = errors.Join(err, writeList(w, "fixed", r.Earlier(Fixed)), writeList(w, "unchecked", r.Earlier(Unchecked)))
	}
	err = cmp.Or(err, writeList(w, "pages", r.Pages()), r.Err())
	if err != nil {
		return err
	}
	fmt.Fprint(w, "\n}\n")
	return w.Flush()
}

func (r *Report) allGroups(yield func(Group) bool) {
	for _, k := range r.Kinds {
		for g := range r.Groups(k.Kind) {
			if !yield(g) {
				return
			}
		}
	}
}

func writeList[T any](w io.Writer, name string, items iter.Seq[T]) error {
	fmt.Fprintf(w, ",\n  %q: [", name)
	separator, end := "", "]"
	for item := range items {
		line, err := json.Marshal(item)
		if err != nil {
			return err
		}
		fmt.Fprintf(w, "%s\n    %s", separator, line)
		separator, end = ",", "\n  ]"
	}
	fmt.Fprint(w, end)
	return nil
}

// ReadJSON reads what WriteJSON wrote, with its fields in any order and in any of Unicode's encodings.
func ReadJSON(from io.Reader, eachPage func(Page), eachProblem func(Problem)) (head Head, err error) {
	text, _ := textfile.NewReader(from)
	d := json.NewDecoder(text)
	seen, err := readFields(d, &head, eachPage, eachProblem)
	switch {
	case head.Version > Version:
		return head, fmt.Errorf("it has version %d, and this pagekiln reads %d; use a newer one, or save the run again", head.Version, Version)
	case errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF):
		err = errors.New("it ends too early")
	case err == nil && (head.Version < 1 || !strings.Contains(head.Site, "://") || !seen["problems"] || !seen["pages"]):
		err = errors.New("it lacks version, site, problems or pages")
	case err == nil && d.More():
		err = errors.New("more follows after its end")
	case err == nil:
		return head, nil
	}
	return head, fmt.Errorf("it is not the JSON of an audit (at byte %d: %w); save one with --output FILE.json", d.InputOffset(), err)
}

func readFields(d *json.Decoder, head *Head, eachPage func(Page), eachProblem func(Problem)) (seen map[string]bool, err error) {
	seen = map[string]bool{}
	err = readWithin(d, '{', func() error {
		token, err := d.Token()
		if err != nil {
			return err
		}
		name, _ := token.(string) // a key is always one
		seen[name] = true
		switch name {
		case "version":
			return d.Decode(&head.Version)
		case "site":
			return d.Decode(&head.Site)
		case "started":
			return d.Decode(&head.Started)
		case "partial":
			return d.Decode(&head.Partial)
		case "pages":
			return readList(d, func(p Page) bool { eachPage(p); return p.URL != "" })
		case "problems":
			return readList(d, func(p Problem) bool { eachProblem(p); return p.URL != "" && p.Kind != "" })
		case "groups", "fixed", "unchecked":
			return readList(d, func(struct{}) bool { return true })
		}
		return d.Decode(new(json.RawMessage))
	})
	return seen, err
}

// readList gives each item of an array to take, which reports whether the item is whole.
func readList[T any](d *json.Decoder, take func(T) bool) error {
	return readWithin(d, '[', func() error {
		var item T
		err := d.Decode(&item)
		if err == nil && !take(item) {
			return errors.New("an item lacks its url or kind")
		}
		return err
	})
}

// readWithin reads an object or an array, by calling readItem until its end.
func readWithin(d *json.Decoder, opening json.Delim, readItem func() error) error {
	token, err := d.Token()
	if err == nil && token != opening {
		return fmt.Errorf("%v is expected", opening)
	}
	for err == nil && d.More() {
		err = readItem()
	}
	if err == nil {
		_, err = d.Token()
	}
	return err
}
