package render

import (
	"context"
	"regexp"
	"slices"

	proto "github.com/chromedp/cdproto/cdp"
	"github.com/chromedp/cdproto/dom"
	"github.com/chromedp/cdproto/runtime"

	"github.com/pagekiln/pagekiln/cdp"
	"github.com/pagekiln/pagekiln/internal/render/script"
)

// levelsAtOnce is how much of the tree is asked for at a time. Chrome cannot send
// a message nested more than 300 deep, and a level with a shadow root takes four.
const levelsAtOnce int64 = 60

var closedInMarkup = regexp.MustCompile(`(?i)shadowrootmode\s*=\s*["']?closed`)

// domNode is the part of DOM.Node that leads to shadow roots.
type domNode struct {
	ID         proto.BackendNodeID `json:"backendNodeId"`
	Shadow     string              `json:"shadowRootType"`
	ChildCount int                 `json:"childNodeCount"`
	Children   []domNode           `json:"children"`
	Roots      []domNode           `json:"shadowRoots"`
}

// domTree is the answer of DOM.getDocument, which has a root, or of DOM.describeNode.
type domTree struct {
	Root domNode `json:"root"`
	Node domNode `json:"node"`
}

// openShadows hands our script the closed shadow roots that were declared in
// markup, which no script can otherwise reach.
func openShadows(ctx context.Context, s *cdp.Session, markup []byte) error {
	if !closedInMarkup.Match(markup) {
		return nil
	}
	defer cdp.Send(s, dom.Disable, proto.Empty{})
	getDocument := proto.Command[dom.GetDocumentParams, domTree]{Method: dom.CommandGetDocument}
	tree, err := cdp.Call(ctx, s, getDocument, dom.GetDocumentParams{})
	if err != nil {
		return err
	}
	return openShadowsIn(ctx, s, tree.Root)
}

func openShadowsIn(ctx context.Context, s *cdp.Session, n domNode) error {
	if n.ChildCount > 0 && n.Children == nil {
		describe := proto.Command[dom.DescribeNodeParams, domTree]{Method: dom.CommandDescribeNode}
		tree, err := cdp.Call(ctx, s, describe, dom.DescribeNodeParams{BackendNodeID: n.ID, Depth: new(levelsAtOnce), Pierce: new(true)})
		if err != nil {
			return err
		}
		n = tree.Node
	}
	if n.Shadow == "closed" {
		root, err := cdp.Call(ctx, s, dom.ResolveNode, dom.ResolveNodeParams{BackendNodeID: n.ID})
		if err != nil {
			return err
		}
		cdp.Send(s, runtime.CallFunctionOn, runtime.CallFunctionOnParams{
			ObjectID: root.Object.ObjectID, FunctionDeclaration: "function () { " + script.API + ".adoptShadow(this) }",
		})
	}
	for _, child := range slices.Concat(n.Children, n.Roots) {
		if err := openShadowsIn(ctx, s, child); err != nil {
			return err
		}
	}
	return nil
}
