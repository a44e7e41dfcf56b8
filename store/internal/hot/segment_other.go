//go:build !linux

package hot

func preferHugePages([]byte) {}

// mapMemoryFile has no portable form: bodies are sent from anonymous mappings.
func mapMemoryFile(int) (fd int, data []byte, ok bool) { return -1, nil, false }

func makeHuge(int, int) {}
