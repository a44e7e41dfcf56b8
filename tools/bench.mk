# Benchmarks and load tests. ARGS goes to the program: make bench ARGS='--suites hit,proxy'
.PHONY: bench bench-quick bench-slowed bench-tools loadtest

bench-tools: build
	@tools/setup.sh chrome redis nginx varnish wrk h2load node
	go build -o bin/bench ./bench

bench: bench-tools
	bin/bench $(ARGS)

bench-quick: bench-tools
	bin/bench --quick $(ARGS)

# Shows that the gate can fail. The server is slowed by building it with the race detector.
bench-slowed: bench-tools
	@tools/setup.sh cc
	go build -race -o bin/pagekiln-slowed ./cmd/pagekiln
	@out=$$(bin/bench --quick --suites hit --sizes 4KiB --indexes embedded --binary bin/pagekiln-slowed \
		--json .work/slowed.json --chart .work/slowed.svg); status=$$?; echo "$$out"; \
		[ $$status -ne 0 ] && echo "$$out" | grep -q MISS && echo "The gate failed the slowed server, as it should."

SCENARIO ?= hot-hits
loadtest: build
	@tools/setup.sh chrome redis
	go build -o bin/loadtest ./loadtest
	bin/loadtest '$(SCENARIO)' $(ARGS)
