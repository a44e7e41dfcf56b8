package redistest

import (
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
)

// LeastACL returns the keys and commands that the manual gives pagekiln's user.
func LeastACL(t testing.TB) []string {
	t.Helper()
	_, self, _, _ := runtime.Caller(0)
	manual, err := os.ReadFile(filepath.Join(filepath.Dir(self), "../../../docs/storage.md"))
	_, rest, found := strings.Cut(string(manual), "ACL SETUSER pagekiln on '>PASSWORD'")
	if !found {
		t.Fatalf("found no ACL in docs/storage.md: %v", err)
	}
	rules, _, _ := strings.Cut(rest, "```")
	return strings.Fields(strings.NewReplacer(`\`, "", "'", "").Replace(rules))
}

// AddUser gives the user "pagekiln", whose password is "secret", these rules and no others.
func (s *Server) AddUser(rules ...string) {
	s.t.Helper()
	if reply := s.Command(append([]string{"ACL", "SETUSER", "pagekiln", "reset", "on", ">secret"}, rules...)...); reply != "OK" {
		s.t.Fatal(reply)
	}
}
