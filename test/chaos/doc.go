// Package chaos is the fault suite. It keeps a real gateway process
// under load on loopback, breaks one thing after another, and checks every body
// against the checksum that it carries. It needs Linux, and mounts its disks in
// a mount namespace of its own.
//
// `make test` runs a short form with a fixed seed, and `make chaos` the long one.
package chaos
