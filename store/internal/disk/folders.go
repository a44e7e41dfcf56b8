package disk

import (
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/pagekiln/pagekiln/internal/page"
)

// Folder is one minute's directory of one host.
type Folder struct {
	Host   int
	Minute int64
}

func (f *Files) path(d Folder) string { return string(f.folder(d.Host, d.Minute)) }

// Folders lists the directories of the dated layout, and nothing else that
// shares the base path. It removes the empty ones above them.
func (f *Files) Folders() []Folder {
	var found []Folder
	var descend func(host int, date string, depth int)
	descend = func(host int, date string, depth int) {
		if depth == strings.Count(folderLayout, "/")+1 {
			if t, err := time.Parse("/"+folderLayout, date); err == nil {
				found = append(found, Folder{host, t.Unix() / 60})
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

// EachFile visits the names in a folder for as long as visit returns true.
func (f *Files) EachFile(d Folder, visit func(path, name string) bool) {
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

// KeyOfFile reads a key back from the name of one of its files.
func KeyOfFile(host int, name string) (k page.Key, ok bool) {
	stem, _, _ := strings.Cut(name, ".")
	hash, rest, _ := strings.Cut(stem, "_")
	dim, _, _ := strings.Cut(rest, "_")
	var badHash, badDim error
	k.Host = host
	k.Hash, badHash = strconv.ParseUint(hash, 16, 64)
	k.Dim, badDim = strconv.Atoi(dim)
	return k, badHash == nil && badDim == nil
}

// RemoveIfEmpty deletes a folder that holds no file.
func (f *Files) RemoveIfEmpty(d Folder) { _ = os.Remove(f.path(d)) }
