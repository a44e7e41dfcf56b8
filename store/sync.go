package store

// Sync returns once every entry that Put has stored will outlast the process.
// Without it, the index is written a moment later.
func (s *Store) Sync() error { return s.db.flush() }
