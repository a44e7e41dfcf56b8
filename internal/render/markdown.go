package render

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"

	"github.com/JohannesKaufmann/html-to-markdown/v2/converter"
	"github.com/JohannesKaufmann/html-to-markdown/v2/plugin/base"
	"github.com/JohannesKaufmann/html-to-markdown/v2/plugin/commonmark"
	"github.com/JohannesKaufmann/html-to-markdown/v2/plugin/strikethrough"
	"github.com/JohannesKaufmann/html-to-markdown/v2/plugin/table"
)

// outline is what a reader sees of a page, from script/outline.js.
type outline struct {
	Title       string `json:"title"`
	Description string `json:"description"`
	Canonical   string `json:"canonical"`
	Body        string `json:"body"`
}

// markdown converts the outline. A page that names no canonical URL gets its own.
func (o *outline) markdown(address string) ([]byte, error) {
	body, err := converter.NewConverter(converter.WithPlugins(
		base.NewBasePlugin(), commonmark.NewCommonmarkPlugin(), strikethrough.NewStrikethroughPlugin(),
		table.NewTablePlugin(table.WithHeaderPromotion(true), table.WithNewlineBehavior(table.NewlineBehaviorPreserve)),
	)).ConvertString(o.Body)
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
	out.WriteString("---\n\n" + body + "\n")
	return out.Bytes(), nil
}
