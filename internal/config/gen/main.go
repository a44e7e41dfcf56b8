// Command gen writes the configuration's reference page and JSON Schema to a folder.
package main

import (
	"errors"
	"log"
	"os"
	"path/filepath"

	"github.com/pagekiln/pagekiln/internal/config"
)

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: gen DOCS_FOLDER")
	}
	schema, err := config.Schema()
	if err := errors.Join(err,
		os.WriteFile(filepath.Join(os.Args[1], "config.schema.json"), schema, 0o644),
		os.WriteFile(filepath.Join(os.Args[1], "config-reference.md"), []byte(config.Reference()), 0o644),
	); err != nil {
		log.Fatal(err)
	}
}
