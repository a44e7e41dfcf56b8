#!/bin/sh
# Usage: fuzz.sh TIME
# Runs every fuzz test for TIME each. Go fuzzes only one at a time.
set -eu
for package in $(go list ./...); do
	dir=$(go list -f '{{.Dir}}' "$package")
	for name in $(cat "$dir"/*_test.go 2>/dev/null | sed -n 's/^func \(Fuzz[A-Za-z0-9_]*\)(.*/\1/p'); do
		echo "== $package $name"
		go test -run '^$' -fuzz "^$name\$" -fuzztime "$1" "$package"
	done
done
