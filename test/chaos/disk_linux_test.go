package chaos

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/pagekiln/pagekiln/internal/testkit"
)

// outerNamespace gives the suite's child process the mount namespace of its parent.
const outerNamespace = "CHAOS_OUTER_NAMESPACE"

// noMounts is why stand-ins take the place of real disks; nil if they do not.
var noMounts error

// isolate runs the suite again in a private mount namespace, whose mounts no
// other process sees and which ends with it. It reports false where the caller
// is to run the suite: in that child, and where the system allows no namespace.
func isolate() (code int, done bool) {
	own, err := os.Readlink("/proc/self/ns/mnt")
	outer := os.Getenv(outerNamespace)
	switch {
	case !*mount:
		noMounts = errors.New("-mount=false")
	case err != nil:
		noMounts = err
	case outer == own:
		noMounts = errors.New("the mount namespace is not private")
	}
	if noMounts != nil || outer != "" {
		return 0, false
	}
	child := exec.Command("/proc/self/exe", os.Args[1:]...)
	child.Env, child.Stdout, child.Stderr = append(os.Environ(), outerNamespace+"="+own), os.Stdout, os.Stderr
	// With Unshareflags, Go also keeps the child's mounts from propagating.
	child.SysProcAttr = &syscall.SysProcAttr{Unshareflags: syscall.CLONE_NEWNS, Pdeathsig: syscall.SIGKILL}
	if attr := child.SysProcAttr; os.Geteuid() != 0 {
		attr.Cloneflags = syscall.CLONE_NEWUSER
		attr.UidMappings = []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}}
		attr.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}}
	}
	runtime.LockOSThread() // Pdeathsig goes by the thread
	defer runtime.UnlockOSThread()
	if err := child.Start(); err != nil {
		noMounts = fmt.Errorf("no mount namespace: %w", err)
		return 0, false
	}
	if child.Wait() != nil {
		return 1, true
	}
	return 0, true
}

// disk is a small tmpfs or, where none can be mounted, a plain folder.
type disk struct {
	root string
	// folder is the gateway's, and lies below root so that it can be deleted.
	folder string
}

func (w *world) newDisk(name, size string) disk {
	root := w.t.TempDir()
	if noMounts == nil {
		if err := unix.Mount("chaos", root, "tmpfs", 0, "mode=700,size="+size); err != nil {
			noMounts = fmt.Errorf("cannot mount a tmpfs: %w", err)
		} else {
			w.t.Cleanup(func() { w.must(unix.Unmount(root, unix.MNT_DETACH)) })
		}
	}
	return disk{root, filepath.Join(root, name)}
}

// disksInUse heads the table.
func disksInUse() string {
	if noMounts != nil {
		return fmt.Sprintf("stand-ins for the full and the read-only disk (%v)", noMounts)
	}
	return "real full and read-only disks (tmpfs)"
}

// fillDisks takes all the room for cache and index, and whatever the gateway frees.
// Its stand-in is a limit on the size of files.
func fillDisks(w *world, hold func()) {
	if noMounts != nil {
		limited(unix.RLIMIT_FSIZE, 100)(w, hold)
		return
	}
	var ballast []*os.File
	for _, d := range []disk{w.cache, w.state} {
		f, err := os.Create(filepath.Join(d.root, "ballast"))
		w.must(err)
		defer func() { w.must(errors.Join(f.Close(), os.Remove(f.Name()))) }()
		ballast = append(ballast, f)
	}
	zeros := make([]byte, 1<<20)
	repeatedly(func(w *world) {
		for _, f := range ballast {
			var err error
			for err == nil {
				_, err = f.Write(zeros)
			}
			if !errors.Is(err, unix.ENOSPC) {
				w.t.Errorf("filling a disk: %v", err)
			}
		}
	})(w, hold)
}

// protect makes a disk read-only, which the kernel refuses while a file on it is
// open for writing. Its stand-in is a file in the folder's place: permissions
// would not stop root.
func (w *world) protect(d disk) (mend func()) {
	if noMounts != nil {
		testkit.Eventually(w.t, "a file to take the folder's place", func() bool {
			return os.RemoveAll(d.folder) == nil && os.WriteFile(d.folder, nil, 0o400) == nil
		})
		return func() { w.must(os.Remove(d.folder)) }
	}
	testkit.Eventually(w.t, "the disk to turn read-only", func() bool {
		return unix.Mount("", d.root, "", unix.MS_REMOUNT|unix.MS_RDONLY, "") == nil
	})
	if err := os.Mkdir(filepath.Join(d.root, "trial"), 0o700); !errors.Is(err, unix.EROFS) {
		w.t.Fatalf("a write to the read-only disk: %v", err)
	}
	return func() { w.must(unix.Mount("", d.root, "", unix.MS_REMOUNT, "")) }
}

// protectCache leaves the index alone, as the running gateway has that open.
func protectCache(w *world, hold func()) {
	defer w.protect(w.cache)()
	hold()
}

func startReadOnly(w *world, hold func()) {
	var mendCache, mendState func()
	w.restart(func() { mendCache, mendState = w.protect(w.cache), w.protect(w.state) })
	hold()
	mendCache()
	mendState()
}
