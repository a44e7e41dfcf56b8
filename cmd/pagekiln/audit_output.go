package main

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/pagekiln/pagekiln/internal/siteaudit"
	"github.com/pagekiln/pagekiln/internal/siteaudit/report"
)

var auditWriters = map[string]func(*report.Report, io.Writer) error{
	"json": (*report.Report).WriteJSON,
	"html": (*report.Report).WriteHTML,
	"text": func(r *report.Report, w io.Writer) error {
		return r.WriteText(w, canRedraw(w) && os.Getenv("NO_COLOR") == "")
	},
}

func formatOf(file string) string {
	return map[string]string{".json": "json", ".html": "html", ".htm": "html", ".txt": "text"}[strings.ToLower(filepath.Ext(file))]
}

// canRedraw reports whether w is a terminal that takes escape sequences.
func canRedraw(w io.Writer) bool {
	file, isFile := w.(*os.File)
	return isFile && isTerminal(file) && os.Getenv("TERM") != "dumb"
}

// createBeside makes the file that takes the named one's place once it is whole.
func createBeside(name string) (*os.File, error) {
	f, err := os.Create(name + "." + rand.Text()[:8] + ".tmp")
	if err != nil {
		return nil, fmt.Errorf("--output %s: cannot write in its folder: %w", name, errors.Unwrap(err))
	}
	return f, nil
}

// checkOutput finds a file that cannot be written before the audit, rather than after it.
func checkOutput(name string) error {
	info, err := os.Stat(name)
	if formatOf(name) == "" || err == nil && !info.Mode().IsRegular() {
		return fmt.Errorf("--output %q: must be a file that ends in .html, .json or .txt, which says what to write", name)
	}
	f, err := createBeside(name)
	if err != nil {
		return err
	}
	return errors.Join(f.Close(), os.Remove(f.Name()))
}

// write gives the report to every output, even if one fails.
func (f *auditFlags) write(cmd *cobra.Command, r *report.Report) error {
	failed := auditWriters[f.format](r, cmd.OutOrStdout())
	for _, name := range f.outputs {
		err := writeReportFile(name, r)
		if err == nil {
			fmt.Fprintln(cmd.ErrOrStderr(), "Wrote", name)
		}
		failed = errors.Join(failed, err)
	}
	return failed
}

func writeReportFile(name string, r *report.Report) error {
	f, err := createBeside(name)
	if err != nil {
		return err
	}
	defer os.Remove(f.Name())
	err = cmp.Or(auditWriters[formatOf(name)](r, f), f.Close())
	if err != nil {
		return fmt.Errorf("--output %s: %w", name, err)
	}
	return os.Rename(f.Name(), name)
}

// auditProgress keeps one line up to date on a terminal, and elsewhere adds one now and then.
type auditProgress struct {
	out     io.Writer
	redraws bool
	printed time.Time
}

func newAuditProgress(out io.Writer) *auditProgress {
	return &auditProgress{out: out, redraws: canRedraw(out)}
}

func (a *auditProgress) draw(p siteaudit.Progress) {
	if a.printed.IsZero() {
		a.printed = time.Now()
		fmt.Fprintf(a.out, "Auditing %s; Ctrl-C gives the report so far.\n", report.Printable(p.Site))
		if p.Delay > 0 {
			fmt.Fprintf(a.out, "Its robots.txt asks for %v between pages; if the site is yours, --ignore-robots goes faster.\n", p.Delay)
		}
	}
	line := progressBar(p.Done, p.Total) + " URLs"
	if p.Paused >= time.Second {
		line += fmt.Sprintf(", pausing %v as the site asks", p.Paused.Round(time.Second))
	}
	if a.redraws {
		fmt.Fprint(a.out, "\r\x1b[K", line)
	} else if time.Since(a.printed) > 10*time.Second {
		a.printed = time.Now()
		fmt.Fprintln(a.out, line)
	}
}

func (a *auditProgress) clear() {
	if a.redraws {
		fmt.Fprint(a.out, "\r\x1b[K")
	}
}
