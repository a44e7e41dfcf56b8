package config

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/pagekiln/pagekiln/internal/textfile"
	"github.com/pagekiln/pagekiln/internal/yamlfile"
)

// loader reads the files of one configuration, and keeps them within limits.config.
type loader struct {
	*report
	dir   string // includes are relative to it
	limit int64  // limits.config
	used  int64  // the size of the files read so far, with their aliases expanded
}

func newLoader(name string) *loader {
	return &loader{report: new(report), dir: filepath.Dir(name), limit: withDefaults[Limits]().Config}
}

// Load reads a file and those that it includes. Its error is a Problems.
func Load(path string) (*Config, error) {
	l := newLoader(path)
	return l.finish(l.readFile(path))
}

// Parse is Load for a file that is already in memory.
func Parse(name string, yaml []byte) (*Config, error) {
	l := newLoader(name)
	return l.finish(l.read(name, bytes.NewReader(yaml)))
}

// Defaults returns the configuration of an empty file.
func Defaults() *Config {
	l := newLoader("")
	return compile(l.report, &yamlfile.Node{}, l.hostNodes)
}

// finish compiles the main file's tree, which is nil if that could not be read.
func (l *loader) finish(root *yamlfile.Node) (*Config, error) {
	var c *Config
	if root != nil {
		// The limit is read ahead of the rest, as it decides whether the rest is safe to walk.
		limits := withDefaults[Limits]()
		if own := root.Get("limits.config"); own != nil {
			decode(l.report, yamlfile.MapOf("config", own), "limits", limits)
		}
		l.limit = limits.Config
		if l.fits(root) {
			c = compile(l.report, root, l.hostNodes)
		}
	}
	if len(l.problems) > 0 {
		return nil, l.problems.sorted()
	}
	for _, notice := range l.notices.sorted() {
		c.Notices = append(c.Notices, notice.String())
	}
	return c, nil
}

// fits counts a file against limits.config.
func (l *loader) fits(root *yamlfile.Node) bool {
	l.used += root.Size
	if l.used > l.limit {
		l.fail(&yamlfile.Node{File: root.File}, "", "with its aliases expanded, the configuration is larger than limits.config (%s)", humanize.IBytes(uint64(l.limit)))
	}
	return l.used <= l.limit
}

func (l *loader) readFile(path string) *yamlfile.Node {
	f, err := os.Open(path)
	if err != nil {
		l.unreadable(path, err)
		return nil
	}
	defer f.Close()
	return l.read(path, f)
}

func (l *loader) read(name string, r io.Reader) *yamlfile.Node {
	text, err := textfile.Read(r, l.limit)
	if err != nil {
		l.unreadable(name, err)
		return nil
	}
	root, faults := yamlfile.Read(name, text)
	for _, f := range faults {
		l.problems.add(Problem{name, f.Line, f.Key, f.Cause})
	}
	return root
}

func (l *loader) unreadable(name string, err error) {
	at := &yamlfile.Node{File: name}
	if errors.Is(err, textfile.ErrTooLarge) {
		l.fail(at, "", "the file is larger than limits.config (%s)", humanize.IBytes(uint64(l.limit)))
		return
	}
	if bad, ok := errors.AsType[*fs.PathError](err); ok {
		err = bad.Err
	}
	l.fail(at, "", "cannot be read: %v", err)
}

// hostNodes returns the entries of the hosts key, following an include.
func (l *loader) hostNodes(n *yamlfile.Node) (hosts []*yamlfile.Node) {
	if n == nil {
		return nil
	}
	if n.Shape == yamlfile.List {
		return n.Items
	}
	if n.Get("include") == nil {
		l.fail(n, "hosts", "must be a list, whose items start with -, or {include: DIR_OR_GLOB}")
		return nil
	}
	var source hostSource
	decode(l.report, n, "hosts", &source)
	for _, path := range l.includedFiles(n.Get("include"), source.Include) {
		root := l.readFile(path)
		if root == nil || !l.fits(root) {
			continue
		}
		if root.Shape == yamlfile.Mapping {
			refuseUnknown(l.report, root, "", []setting{{key: "hosts"}})
			if root = root.Get("hosts"); root == nil {
				continue
			}
		}
		if expect(l.report, root, "hosts", yamlfile.List) {
			hosts = append(hosts, root.Items...)
		}
	}
	return hosts
}

type hostSource struct {
	Include []string `key:"include" is:"required" check:"filled" help:"A file, a folder of .yaml and .yml files, or a glob; or a list of them."`
}

var globEscaper = strings.NewReplacer(`\`, `\\`, "*", `\*`, "?", `\?`, "[", `\[`)

func (l *loader) includedFiles(at *yamlfile.Node, includes []string) (files []string) {
	for _, include := range includes {
		glob := include
		if !filepath.IsAbs(glob) {
			glob = filepath.Join(globEscaper.Replace(l.dir), glob)
		}
		matches, err := filepath.Glob(glob)
		if err != nil || len(matches) == 0 {
			l.fail(at, "hosts.include", "no file matches %q, looked for from %s", include, l.dir)
		}
		for _, match := range matches {
			files = append(files, yamlFilesAt(match, strings.ContainsAny(include, "*?["))...)
		}
	}
	slices.Sort(files)
	return slices.Compact(files)
}

// yamlFilesAt returns a file itself, or the YAML files of a folder. Hidden
// files, which editors and macOS leave about, count only when named in full.
func yamlFilesAt(path string, byGlob bool) (files []string) {
	if byGlob && strings.HasPrefix(filepath.Base(path), ".") {
		return nil
	}
	entries, err := os.ReadDir(path)
	if err != nil {
		return []string{path} // reading it says what is wrong
	}
	for _, e := range entries {
		ext := strings.ToLower(filepath.Ext(e.Name()))
		if (ext == ".yaml" || ext == ".yml") && !strings.HasPrefix(e.Name(), ".") {
			files = append(files, filepath.Join(path, e.Name()))
		}
	}
	return files
}
