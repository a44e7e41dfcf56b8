package render

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/JohannesKaufmann/html-to-markdown/v2/converter"
	"github.com/JohannesKaufmann/html-to-markdown/v2/plugin/base"
	"github.com/JohannesKaufmann/html-to-markdown/v2/plugin/commonmark"
	"github.com/JohannesKaufmann/html-to-markdown/v2/plugin/strikethrough"
	"github.com/JohannesKaufmann/html-to-markdown/v2/plugin/table"
	"golang.org/x/net/html"
)

// outline is what a reader sees of a page, from script/outline.js.
type outline struct {
	Title       string   `json:"title"`
	Description string   `json:"description"`
	Canonical   string   `json:"canonical"`
	Body        string   `json:"body"`
	JSONLD      []string `json:"jsonLD"` // the text of each script
}

// markdown converts the outline. A page that names no canonical URL gets its own.
func (o *outline) markdown(address string, limit int64) ([]byte, error) {
	tooLarge := fmt.Errorf("%w: its Markdown is over %d bytes (limits.rendered_page)", ErrTooLarge, limit)
	tree, err := html.Parse(strings.NewReader(o.Body))
	if err != nil {
		return nil, fmt.Errorf("converting to Markdown: %w", err)
	}
	if markdownGrowth(tree, 0) > limit {
		return nil, tooLarge
	}
	body, err := newConverter().ConvertNode(tree)
	if err != nil {
		return nil, fmt.Errorf("converting to Markdown: %w", err)
	}
	out := bytes.NewBufferString("---\n")
	quoted := json.NewEncoder(out) // a JSON string is a YAML string, whatever it holds
	quoted.SetEscapeHTML(false)
	for _, field := range [][2]string{{"title", o.Title}, {"description", o.Description}, {"canonical", cmp.Or(o.Canonical, address)}} {
		if field[1] == "" {
			continue
		}
		out.WriteString(field[0] + ": ")
		if err := quoted.Encode(field[1]); err != nil {
			return nil, err
		}
	}
	fmt.Fprintf(out, "---\n\n%s\n", body)
	out.WriteString(jsonLDBlock(o.JSONLD))
	if int64(out.Len()) > limit {
		return nil, tooLarge
	}
	return out.Bytes(), nil
}

// fenceEscaper rewrites what a reader could take for a fence or the end of a line. In compact JSON these stand only in strings.
var fenceEscaper = strings.NewReplacer("`", `\u0060`, "\u0085", `\u0085`, "\u2028", `\u2028`, "\u2029", `\u2029`)

// jsonLDBlock returns a fenced block of JSON with the page's one item, or with a
// list that has an item on each line. What is not JSON is left out.
func jsonLDBlock(scripts []string) string {
	var lines []string
	for _, script := range scripts {
		var items []json.RawMessage
		if json.Unmarshal([]byte(script), &items) != nil {
			items = []json.RawMessage{json.RawMessage(script)}
		}
		for _, item := range items {
			var line bytes.Buffer
			if json.Compact(&line, item) == nil && line.Bytes()[0] == '{' {
				lines = append(lines, fenceEscaper.Replace(line.String()))
			}
		}
	}
	switch len(lines) {
	case 0:
		return ""
	case 1:
		return "\n```json\n" + lines[0] + "\n```\n"
	}
	return "\n```json\n[\n" + strings.Join(lines, ",\n") + "\n]\n```\n"
}

func newConverter() *converter.Converter {
	c := converter.NewConverter(converter.WithPlugins(
		base.NewBasePlugin(), commonmark.NewCommonmarkPlugin(), strikethrough.NewStrikethroughPlugin(),
		table.NewTablePlugin(table.WithHeaderPromotion(true), table.WithNewlineBehavior(table.NewlineBehaviorPreserve),
			table.WithCellPaddingBehavior(table.CellPaddingBehaviorMinimal)), // or one long cell widens every row
	))
	c.Register.RendererFor("math", converter.TagTypeInline, writeFormula, converter.PriorityEarly)
	c.Register.RendererFor("sup", converter.TagTypeInline, writeWithTags, converter.PriorityEarly)
	c.Register.RendererFor("sub", converter.TagTypeInline, writeWithTags, converter.PriorityEarly)
	return c
}

// texEscaper rewrites what Markdown would take for a tag, a link, the end of a cell or the end of the formula.
var texEscaper = strings.NewReplacer(`\\`, `\\`, `\$`, `\$`, `\|`, `\Vert `, "|", `\vert `, "<", `\lt `, "$", `\$`, "](", "] (")

// writeFormula writes a math element of the outline, which holds TeX.
func writeFormula(_ converter.Context, w converter.Writer, n *html.Node) converter.RenderStatus {
	if n.FirstChild == nil {
		return converter.RenderSuccess
	}
	tex := strings.TrimSpace(texEscaper.Replace(n.FirstChild.Data))
	if slices.Contains(n.Attr, html.Attribute{Key: "display", Val: "block"}) {
		fmt.Fprintf(w, "\n\n$$%s$$\n\n", tex)
	} else {
		fmt.Fprintf(w, "$%s$", tex)
	}
	return converter.RenderSuccess
}

// writeWithTags keeps tags that Markdown has no sign for. Without them, ten cubed would read as 103.
func writeWithTags(ctx converter.Context, w converter.Writer, n *html.Node) converter.RenderStatus {
	fmt.Fprintf(w, "<%s>", n.Data)
	ctx.RenderChildNodes(ctx, w, n)
	fmt.Fprintf(w, "</%s>", n.Data)
	return converter.RenderSuccess
}
