package render

import (
	"slices"
	"strconv"
	"strings"

	"golang.org/x/net/html"
	"golang.org/x/net/html/atom"
)

// cellCost charges for a cell of a table's grid, which takes several times as
// much memory while it is converted.
const cellCost = 16

// markdownGrowth estimates the bytes that Markdown adds to a tree: it has no spans, so
// every table is a full grid, and it indents each line of a quote or a list. A few
// bytes of markup could otherwise ask the converter for all the memory there is.
func markdownGrowth(n *html.Node, indent int64) int64 {
	switch n.DataAtom {
	case atom.Blockquote, atom.Li:
		indent += 2
	}
	added := indent * int64(1+strings.Count(n.Data, "\n"))
	if n.DataAtom == atom.Table {
		added += cellCost * fitSpans(n)
	}
	for child := range n.ChildNodes() {
		added += markdownGrowth(child, indent)
	}
	return added
}

// fitSpans cuts spans such as colspan="9999" down to the table, and returns the
// number of cells in its grid.
func fitSpans(table *html.Node) int64 {
	var rows [][]*html.Node
	mostCells := 0
	for section := range table.ChildNodes() {
		for _, row := range children(section, atom.Tr) {
			cells := children(row, atom.Td, atom.Th)
			rows, mostCells = append(rows, cells), max(mostCells, len(cells))
		}
	}
	var width, widest int64
	ending := make([]int64, len(rows)+1) // by row, the columns of the cells that end above it
	for y, cells := range rows {
		width -= ending[y]
		for _, cell := range cells {
			columns := int64(fitSpan(cell, "colspan", mostCells))
			width += columns
			ending[y+fitSpan(cell, "rowspan", len(rows)-y)] += columns
		}
		widest = max(widest, width)
	}
	return widest * int64(len(rows))
}

func fitSpan(cell *html.Node, name string, most int) int {
	i := slices.IndexFunc(cell.Attr, func(a html.Attribute) bool { return a.Key == name })
	if i < 0 {
		return 1
	}
	span, _ := strconv.Atoi(cell.Attr[i].Val) // 0 if it is no number
	span = min(max(span, 1), most)
	cell.Attr[i].Val = strconv.Itoa(span)
	return span
}

func children(n *html.Node, kinds ...atom.Atom) (found []*html.Node) {
	for child := range n.ChildNodes() {
		if slices.Contains(kinds, child.DataAtom) {
			found = append(found, child)
		}
	}
	return found
}
