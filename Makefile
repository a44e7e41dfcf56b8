# `make run` and `make test` install what they need, so they work on a bare machine.
.DEFAULT_GOAL := build
.PHONY: build run test test-tools lint lint-js fuzz

VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo dev)
LINTER_VERSION := v2.15.0
LINTER := .tools/$(LINTER_VERSION)/golangci-lint
JS_LINTER_VERSION := 1.97.0
JS_LINTER_DIR := .tools/oxlint-$(JS_LINTER_VERSION)
JS_LINTER := $(JS_LINTER_DIR)/node_modules/.bin/oxlint
TEST_BINARY := .work/test/pagekiln
LINTED := ./... ./.ci/typecheck
# SQLite and the compressors do much work in memory of their own. Watching that for races multiplies their time.
UNWATCHED := ncruces/go-sqlite3-wasm andybalholm/brotli klauspost/compress
RACE := -race $(foreach module,$(UNWATCHED),-gcflags='github.com/$(module)/...=-race=false -dwarf=false')
SLOW_TESTS := ./test/chaos ./internal/render ./test/e2e ./store ./shardnet

build:
	CGO_ENABLED=0 go build -trimpath -ldflags '-X main.version=$(VERSION)' -o bin/pagekiln ./cmd/pagekiln

run: build
	@tools/setup.sh chrome
	bin/pagekiln demo

# Packages that start browsers and servers run two at a time, whatever the cores. They share one build of the gateway.
# The slowest are named first, so that none of them is left to run alone at the end.
# Left to itself, the race detector makes each process sleep for a second before it exits.
# It also makes garbage collection dear, so the tests collect less often.
# `make lint` runs all of go vet's checks, so go test need not repeat some.
test: test-tools
	go build $(RACE) -buildvcs=false -ldflags=-w -o $(TEST_BINARY) ./cmd/pagekiln
	PAGEKILN_TEST_BINARY='$(abspath $(TEST_BINARY))' GORACE=atexit_sleep_ms=0 GOGC=400 \
		go test $(RACE) -vet=off -p 2 -timeout 10m $(SLOW_TESTS) ./...

test-tools:
	@tools/setup.sh chrome redis nginx curl cc

lint: $(LINTER) lint-js
	@unformatted=$$(gofmt -l $$(go list -f '{{.Dir}}' $(LINTED))); \
		[ -z "$$unformatted" ] || { echo "run gofmt -w on:" $$unformatted; exit 1; }
	$(LINTER) run $(LINTED)

# Most of what comes from github.com is linters that are not turned on, so it is compiled without optimising.
$(LINTER):
	GOBIN='$(abspath $(@D))' go install -gcflags='github.com/...=-N -l -dwarf=false' -ldflags='-s -w' \
		github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINTER_VERSION)

# The page's scripts run in one scope, so unknown and unused names show only when the files are joined.
lint-js: $(JS_LINTER)
	$(JS_LINTER) --deny-warnings test/field internal/render/script internal/siteaudit/report
	@{ echo '(PATIENT => {'; cat $(filter-out %/worker.js,$(wildcard internal/render/script/*.js)); echo '})()'; } > $(JS_LINTER_DIR)/joined.js
	$(JS_LINTER) --deny-warnings --no-ignore $(JS_LINTER_DIR)/joined.js

$(JS_LINTER):
	@tools/setup.sh node
	npm install --prefix $(JS_LINTER_DIR) --no-audit --no-fund --no-package-lock --ignore-scripts --loglevel error oxlint@$(JS_LINTER_VERSION)

FUZZTIME ?= 30s
fuzz:
	@tools/fuzz.sh $(FUZZTIME)

include $(wildcard tools/*.mk)
