.PHONY: chaos

# Every fault on both indexes, for longer than `make test` gives them.
# SEED repeats a run; FAULT is a regular expression that picks faults by name.
SEED ?= $(shell date +%s)
chaos:
	@tools/setup.sh chrome redis cc
	cd test/chaos && go test -v -timeout 30m -long -seed $(SEED) -fault '$(FAULT)'

# A rolling upgrade from a released binary to this tree: make upgrade OLD=/path/to/pagekiln
.PHONY: upgrade
upgrade:
	@tools/setup.sh redis cc
	cd test/chaos && go test -tags upgrade -run RollingUpgrade -timeout 10m -old '$(abspath $(OLD))'
