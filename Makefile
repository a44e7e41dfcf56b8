# `make run` and `make test` install what they need, so they work on a bare machine.
.DEFAULT_GOAL := build
.PHONY: build run test lint fuzz

VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo dev)
LINTER_VERSION := v2.15.0
LINTER := .tools/$(LINTER_VERSION)/golangci-lint

build:
	CGO_ENABLED=0 go build -trimpath -ldflags '-X main.version=$(VERSION)' -o bin/pagekiln ./cmd/pagekiln

run: build
	@tools/setup.sh chrome
	bin/pagekiln demo

# Packages that start browsers and servers run two at a time, whatever the cores.
test:
	@tools/setup.sh chrome redis nginx curl cc
	go test -race -p 2 -timeout 12m ./...

lint: $(LINTER)
	@unformatted=$$(gofmt -l $$(go list -f '{{.Dir}}' ./...)); \
		[ -z "$$unformatted" ] || { echo "run gofmt -w on:" $$unformatted; exit 1; }
	$(LINTER) run ./...

$(LINTER):
	GOBIN='$(abspath $(@D))' go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINTER_VERSION)

FUZZTIME ?= 30s
fuzz:
	@tools/fuzz.sh $(FUZZTIME)

include $(wildcard tools/*.mk)
