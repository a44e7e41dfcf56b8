// Package history keeps crawlers' visits in an SQLite file, and answers questions about them.
package history
