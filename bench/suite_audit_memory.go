package main

import (
	"bytes"
	"fmt"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"time"

	"github.com/pagekiln/pagekiln/internal/audit"
	"github.com/pagekiln/pagekiln/internal/siteaudit/report"
)

// measureAuditMemory runs the audit command on a site, and on one of ten times its size.
func measureAuditMemory(r *run) error {
	articles := pick(r.options, 1000, 100)
	err := auditMagazine(r, "small site", articles)
	if err != nil {
		return err
	}
	return auditMagazine(r, "large site", 10*articles)
}

func auditMagazine(r *run, work string, articles int) error {
	site := httptest.NewServer(magazine{articles: articles, apps: []string{noFramework}})
	defer site.Close()
	dir, err := r.stack.Folder("audit")
	if err != nil {
		return err
	}
	saved := filepath.Join(dir, "run.json")
	cmd := exec.CommandContext(r.ctx, r.binary, "audit", site.URL+"/sitemap.xml", "--max-pages", strconv.Itoa(articles),
		"--rate", "0", "--concurrency", "4", "--output", saved, "--output", filepath.Join(dir, "report.html"))
	cmd.Cancel = func() error { return cmd.Process.Signal(os.Interrupt) } // so that it cleans up
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	began := time.Now()
	alone, withChrome, err := peakMiB(cmd)
	if err != nil {
		return fmt.Errorf("%s: %w\n%s", cmd, err, &stderr)
	}
	r.add(work, ours, "pages", float64(articles))
	r.add(work, ours, "pages/s", float64(articles)/time.Since(began).Seconds())
	r.add(work, ours, "peak MiB", alone)
	r.add(work, ours, "peak MiB with Chrome", withChrome)
	return checkAudit(saved, articles)
}

// peakMiB runs a command, and reads its memory every 10 ms and that of its whole tree every 250 ms.
func peakMiB(cmd *exec.Cmd) (alone, tree float64, err error) {
	err = cmd.Start()
	if err != nil {
		return 0, 0, err
	}
	ended := make(chan error, 1)
	go func() { ended <- cmd.Wait() }()
	for i := 0; ; i++ {
		alone = max(alone, ownMiB(cmd.Process.Pid))
		if i%25 == 0 {
			tree = max(tree, ownMiB(processTree(cmd.Process.Pid)...))
		}
		select {
		case err = <-ended:
			return alone, tree, err
		case <-time.After(10 * time.Millisecond):
		}
	}
}

// checkAudit makes sure that every article was rendered, and that the missing titles were found.
func checkAudit(file string, articles int) error {
	f, err := os.Open(file)
	if err != nil {
		return err
	}
	defer f.Close()
	rendered, untitled := 0, 0
	_, err = report.ReadJSON(f, func(p report.Page) {
		if p.Misses() {
			rendered++
		}
	}, func(p report.Problem) {
		if p.Kind == audit.NoTitle {
			untitled++
		}
	})
	if err == nil && (rendered != articles || untitled != articles/untitledEvery) {
		err = fmt.Errorf("of %d articles the audit rendered %d, and found %d without a title", articles, rendered, untitled)
	}
	return err
}
