package main

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"io"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"

	"github.com/pagekiln/pagekiln/internal/history"
)

// visitWriter prints visits a batch at a time. printed counts those that it has been given before.
type visitWriter interface {
	write(batch []history.Visit, printed int) error
	end(printed int) error
}

// visitTable aligns each batch by itself.
type visitTable struct{ out io.Writer }

func (t visitTable) write(batch []history.Visit, printed int) error {
	w := tabwriter.NewWriter(t.out, 0, 0, 2, ' ', 0)
	if printed == 0 && len(batch) > 0 {
		fmt.Fprintln(w, "TIME (UTC)\tCRAWLER\tVERDICT\tSTATUS\tGOT\tTOOK\tURL")
	}
	for _, v := range batch {
		got := v.Source + ", " + v.Cache
		if v.Reason != "" {
			got += " (" + v.Reason + ")"
		}
		fmt.Fprintf(w, "%s\t%s\t%s\t%d\t%s\t%.1f ms\t%s\n", v.Time.UTC().Format(time.DateTime),
			printable(v.Crawler), printable(string(v.Verdict)), v.Status, printable(got), v.TookMS, printable(v.URL))
	}
	return w.Flush()
}

func (t visitTable) end(printed int) (err error) {
	if printed == 0 {
		_, err = fmt.Fprintln(t.out, "No visit matches.")
	}
	return err
}

type visitCSV struct{ out io.Writer }

// csvColumns are named as the fields of the JSON are.
var csvColumns = []string{
	"time", "crawler", "purpose", "verdict", "url", "status", "source", "cache", "tier", "reason",
	"took_ms", "cost_render", "host_id", "dimension_id", "eg_id", "network", "user_agent",
}

func (c visitCSV) write(batch []history.Visit, printed int) error {
	var rows [][]string
	if printed == 0 && len(batch) > 0 {
		rows = append(rows, csvColumns)
	}
	for _, v := range batch {
		row := []string{
			v.Time.UTC().Format("2006-01-02T15:04:05.000Z"), v.Crawler, string(v.Purpose), string(v.Verdict), v.URL, strconv.Itoa(v.Status),
			v.Source, v.Cache, v.Tier, v.Reason, strconv.FormatFloat(v.TookMS, 'f', -1, 64), strconv.FormatBool(v.CostRender),
			strconv.Itoa(v.HostID), strconv.Itoa(v.DimensionID), v.Node, v.Network, v.UserAgent,
		}
		for i, cell := range row {
			row[i] = plainCell(cell)
		}
		rows = append(rows, row)
	}
	return csv.NewWriter(c.out).WriteAll(rows)
}

func (c visitCSV) end(printed int) error {
	if printed > 0 {
		return nil
	}
	return csv.NewWriter(c.out).WriteAll([][]string{csvColumns})
}

// plainCell keeps a spreadsheet from taking text for a formula. A tab or a CR
// can begin one too, and printable leaves none.
func plainCell(text string) string {
	text = printable(text)
	if strings.IndexAny(strings.TrimLeft(text, " "), "=+-@") == 0 {
		return "'" + text
	}
	return text
}

// visitJSON prints one array, with a visit on each line.
type visitJSON struct{ out io.Writer }

func (j visitJSON) write(batch []history.Visit, printed int) error {
	var text, item bytes.Buffer
	encoder := json.NewEncoder(&item)
	encoder.SetEscapeHTML(false)
	for i, v := range batch {
		item.Reset()
		if err := encoder.Encode(v); err != nil {
			return err
		}
		if printed+i == 0 {
			text.WriteString("[\n")
		} else {
			text.WriteString(",\n")
		}
		for _, r := range strings.TrimSpace(item.String()) {
			if unicode.IsControl(r) { // JSON leaves those above 0x1f bare, and terminals obey some
				fmt.Fprintf(&text, `\u%04x`, r)
			} else {
				text.WriteRune(r)
			}
		}
	}
	_, err := text.WriteTo(j.out)
	return err
}

func (j visitJSON) end(printed int) error {
	last := "\n]"
	if printed == 0 {
		last = "[]"
	}
	_, err := fmt.Fprintln(j.out, last)
	return err
}
