package audit

import "golang.org/x/net/html/atom"

// place says what encloses a piece of text.
type place struct {
	inert       bool // in a template: neither its text nor its tags count
	hidden      bool
	foreign     bool // in SVG or MathML, whose title is not the page's
	main        bool
	boilerplate bool // navigation, banner, sidebar or footer
	link        bool
	listed      bool // in a list, a table or a code sample
	heading     int  // 1 for h1, and so on
}

// enter returns the place inside an element that starts at p.
func (p place) enter(name atom.Atom, a *attributes) place {
	switch name {
	case atom.Template:
		p.inert = p.inert || !a.shadowRoot
	case atom.Svg, atom.Math:
		p.foreign = true
	case atom.Dialog:
		p.hidden = p.hidden || !a.open
	case atom.Select, atom.Datalist:
		p.hidden = true
	case atom.Main:
		p.main = true
	case atom.Nav, atom.Aside, atom.Footer:
		p.boilerplate = true
	case atom.Header:
		p.boilerplate = p.boilerplate || !p.main
	case atom.Article:
		p.main = p.main || !p.boilerplate
	case atom.A:
		p.link = true
	case atom.Li, atom.Dl, atom.Td, atom.Th, atom.Pre, atom.Code:
		p.listed = true
	case atom.H1, atom.H2, atom.H3, atom.H4, atom.H5, atom.H6:
		p.heading = int(name.String()[1] - '0')
	}
	switch a.role {
	case "main":
		p.main = true
	case "banner", "navigation", "complementary", "contentinfo":
		p.boilerplate = true
	}
	p.hidden = p.hidden || a.hidden
	return p
}

func isInline(name atom.Atom) bool {
	switch name {
	case atom.A, atom.Abbr, atom.B, atom.Bdi, atom.Bdo, atom.Cite, atom.Code, atom.Data, atom.Del, atom.Dfn, atom.Em, atom.Font, atom.I, atom.Ins,
		atom.Kbd, atom.Mark, atom.Q, atom.S, atom.Samp, atom.Small, atom.Span, atom.Strong, atom.Sub, atom.Sup, atom.Time, atom.U, atom.Var, atom.Wbr:
		return true
	}
	return false
}

func isVoid(name atom.Atom) bool {
	switch name {
	case atom.Area, atom.Base, atom.Br, atom.Col, atom.Embed, atom.Frame, atom.Hr, atom.Img, atom.Input, atom.Link, atom.Meta,
		atom.Param, atom.Source, atom.Track, atom.Wbr:
		return true
	}
	return false
}

// endsByItself reports whether an open element whose end tag is optional ends where the next one starts.
func endsByItself(open, next atom.Atom) bool {
	switch open {
	case atom.P:
		return next == atom.P || next == atom.Div || next == atom.H1 || next == atom.H2 || next == atom.Ul
	case atom.Li, atom.Option, atom.Tr, atom.A:
		return next == open
	case atom.Td, atom.Th, atom.Dt, atom.Dd:
		return next == atom.Td || next == atom.Th || next == atom.Dt || next == atom.Dd
	}
	return false
}
