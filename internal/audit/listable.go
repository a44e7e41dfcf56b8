package audit

// StandsForItself reports whether a page asks to be indexed under its own URL. Only such
// pages are duplicates of each other, so Site.WithTitle may leave out the rest.
func StandsForItself(f Facts, site Site) bool { return standsForItself(site, f) }
