// Package chaos is the fault suite. Its one test keeps a real gateway process
// under load on loopback, breaks one thing after another, and checks every body
// against the checksum that it carries. It needs Linux.
//
// `make test` runs a short form with a fixed seed, and `make chaos` the long one.
package chaos
