package store

import (
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/pagekiln/pagekiln/internal/page"
)

// folder is one minute's directory of one host.
type folder struct {
	host   int
	minute int64
}

func (f *files) path(d folder) string { return string(f.folder(d.host, d.minute)) }

// folders lists the directories of the dated layout, and nothing else that
// shares the base path. It removes the empty ones above them.
func (f *files) folders() []folder {
	var found []folder
	var descend func(host int, date string, depth int)
	descend = func(host int, date string, depth int) {
		if depth == strings.Count(folderLayout, "/")+1 {
			if t, err := time.Parse("/"+folderLayout, date); err == nil {
				found = append(found, folder{host, t.Unix() / 60})
			}
			return
		}
		dir := filepath.Join(f.base, strconv.Itoa(host)) + date
		for _, name := range numberedDirs(dir) {
			descend(host, date+"/"+name, depth+1)
		}
		if depth > 0 {
			_ = os.Remove(dir) // fails unless it is empty
		}
	}
	for _, name := range numberedDirs(f.base) {
		host, _ := strconv.Atoi(name)
		descend(host, "", 0)
	}
	return found
}

func numberedDirs(dir string) (names []string) {
	entries, _ := os.ReadDir(dir) // a folder that cannot be read has nothing for us
	for _, entry := range entries {
		if _, err := strconv.Atoi(entry.Name()); err == nil && entry.IsDir() {
			names = append(names, entry.Name())
		}
	}
	return names
}

// eachFile visits the names in a folder for as long as visit returns true.
func (f *files) eachFile(d folder, visit func(path, name string) bool) {
	path := f.path(d)
	dir, err := os.Open(path)
	if err != nil {
		return
	}
	defer dir.Close()
	for err == nil {
		var names []string
		names, err = dir.Readdirnames(1024)
		for _, name := range names {
			if !visit(path+"/"+name, name) {
				err = io.EOF
				break
			}
		}
	}
}

// keyOfFile reads a key back from the name of one of its files.
func keyOfFile(host int, name string) (k page.Key, ok bool) {
	stem, _, _ := strings.Cut(name, ".")
	hash, rest, _ := strings.Cut(stem, "_")
	dim, _, _ := strings.Cut(rest, "_")
	var badHash, badDim error
	k.Host = host
	k.Hash, badHash = strconv.ParseUint(hash, 16, 64)
	k.Dim, badDim = strconv.Atoi(dim)
	return k, badHash == nil && badDim == nil
}
