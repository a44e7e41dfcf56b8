package config

// Markdown says who gets a page as Markdown, and in what form.
type Markdown struct {
	For           MarkdownFor     `key:"for" def:"anyone" enum:"anyone,crawlers,no_one" help:"Who gets Markdown by preferring it in Accept. crawlers: only those for whom the page is rendered anyway."`
	Content       MarkdownContent `key:"content" def:"main" enum:"main,page" help:"main: the main content, and then the page's JSON-LD. page: all that a reader sees."`
	ContentSignal string          `key:"content_signal" check:"content_signal" help:"Value of the Content-Signal header of Markdown, such as ai-train=no, search=yes, ai-input=yes."`
	MDURLs        bool            `key:"md_urls" help:"Also serve a page's Markdown at its URL plus .md, or index.html.md for a folder, where the site has no such file."`
}

// MarkdownFor says who gets Markdown.
type MarkdownFor string

// The audiences.
const (
	MarkdownForAnyone   MarkdownFor = "anyone"
	MarkdownForCrawlers MarkdownFor = "crawlers"
	MarkdownForNoOne    MarkdownFor = "no_one"
)

// MarkdownContent says how much of a page its Markdown has.
type MarkdownContent string

// The amounts.
const (
	MainContent MarkdownContent = "main"
	WholePage   MarkdownContent = "page"
)
