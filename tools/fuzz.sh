#!/bin/sh
# Usage: fuzz.sh TIME
# Runs every fuzz test for TIME each. Go fuzzes only one at a time, and
# unless it is told otherwise spends up to a minute on shrinking each new input.
set -eu
for package in $(go list ./...); do
	dir=$(go list -f '{{.Dir}}' "$package")
	for name in $(cat "$dir"/*_test.go 2>/dev/null | sed -n 's/^func \(Fuzz[A-Za-z0-9_]*\)(.*/\1/p'); do
		echo "== $package $name"
		go test -run '^$' -fuzz "^$name\$" -fuzztime "$1" -fuzzminimizetime 10x "$package"
	done
done
