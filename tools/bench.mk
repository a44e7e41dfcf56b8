# Benchmarks and load tests. ARGS goes to the program: make bench ARGS='--suites hit,proxy'
.PHONY: bench bench-quick bench-slowed bench-tools loadtest

bench-tools: build
	@tools/setup.sh chrome redis nginx varnish wrk node
	go build -o bin/bench ./bench

bench: bench-tools
	bin/bench $(ARGS)

bench-quick: bench-tools
	bin/bench --quick $(ARGS)

# Shows that the gate can fail. With no room in memory, every hit reads the index and a file.
bench-slowed: bench-tools
	@out=$$(bin/bench --quick --suites hit --sizes 4KiB --set storage.memory_limit=1 \
		--json .work/slowed.json --chart .work/slowed.svg); status=$$?; echo "$$out"; \
		[ $$status -ne 0 ] && echo "$$out" | grep -q MISS && echo "The gate failed the slowed server, as it should."

SCENARIO ?= hot-hits
loadtest: build
	@tools/setup.sh chrome redis
	go build -o bin/loadtest ./loadtest
	bin/loadtest '$(SCENARIO)' $(ARGS)
