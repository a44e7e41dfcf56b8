package boltguard_test

import (
	"errors"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	bolt "go.etcd.io/bbolt"

	"github.com/pagekiln/pagekiln/internal/boltguard"
	"github.com/pagekiln/pagekiln/internal/testkit"
	"github.com/pagekiln/pagekiln/internal/testkit/pagetest"
)

func TestAFileThatIsDamagedWhileOpenGivesAnErrorAndIsLetGo(t *testing.T) {
	metas := int64(2 * os.Getpagesize())
	for name, damage := range map[string]func(*os.File) error{
		"cut short": func(f *os.File) error { return f.Truncate(metas) },
		"overwritten": func(f *os.File) error {
			_, err := f.WriteAt([]byte(pagetest.Noise(16*os.Getpagesize())), metas)
			return err
		},
	} {
		t.Run(name, func(t *testing.T) {
			path := filepath.Join(t.TempDir(), "test.db")
			db, err := bolt.Open(path, 0o600, nil)
			testkit.Must(t, err)
			write := func() error {
				return boltguard.Update(db, func(tx *bolt.Tx) error {
					_, err := tx.CreateBucketIfNotExists([]byte("bucket"))
					return err
				})
			}
			testkit.Must(t, boltguard.Run(write))

			file, err := os.OpenFile(path, os.O_RDWR, 0)
			testkit.Must(t, err)
			defer file.Close()
			testkit.Must(t, damage(file))
			if err := boltguard.Run(write); !errors.Is(err, boltguard.ErrDamaged) {
				t.Fatalf("got %v", err)
			}
			boltguard.Close(db)
			testkit.Eventually(t, "bbolt to unlock the file", func() bool {
				return syscall.Flock(int(file.Fd()), syscall.LOCK_EX|syscall.LOCK_NB) == nil
			})
		})
	}
}
