package yamlfile

import (
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"

	"github.com/goccy/go-yaml"
	"github.com/goccy/go-yaml/ast"

	"github.com/pagekiln/pagekiln/internal/textfile"
)

const limit = 1 << 20

// Decode reads the named file into to, strictly. Errors name the file and, where
// they can, the line. Top-level keys that start with x- are a place for anchors.
func Decode[T any](file string, to *T) error {
	f, err := os.Open(file)
	if err != nil {
		return err
	}
	defer f.Close()
	text, err := textfile.Read(f, limit)
	if err != nil {
		return fmt.Errorf("%s: %w", file, err)
	}
	switch fault := decode(text, to); {
	case fault == nil:
		return nil
	case fault.Line == 0:
		return fmt.Errorf("%s: %s", file, fault.Cause)
	default:
		return fmt.Errorf("%s:%d: %s", file, fault.Line, fault.Cause)
	}
}

func decode[T any](text string, to *T) *Fault {
	return Parse(text, func(bodies []ast.Node) *Fault { return decodeDocument(bodies, to) })
}

func decodeDocument[T any](bodies []ast.Node, to *T) *Fault {
	if len(bodies) != 1 {
		return &Fault{Cause: fmt.Sprintf("it must hold one YAML document, not %d", len(bodies))}
	}
	body, fault := expand(bodies[0])
	if fault != nil {
		return fault
	}
	err := yaml.NodeToValue(body, to, yaml.Strict(), yaml.CustomUnmarshaler(wholeNumber))
	if at, ok := errors.AsType[yaml.Error](err); ok {
		return faultAt(at.GetToken(), at.GetMessage())
	} else if err != nil {
		return &Fault{Cause: err.Error()}
	}
	return nil
}

// wholeNumber refuses a fraction, which the library would cut off: 1.000 may mean a thousand.
func wholeNumber(to *int, text []byte) (err error) {
	value := strings.Trim(strings.TrimSpace(string(text)), `"'`)
	if *to, err = strconv.Atoi(strings.ReplaceAll(value, "_", "")); err != nil {
		return fmt.Errorf("%q is not a whole number: write digits only, such as 1000", value)
	}
	return nil
}
