.PHONY: chaos

# Every fault on both indexes, for longer than `make test` gives them.
# SEED repeats a run; FAULT is a regular expression that picks faults by name.
SEED ?= $(shell date +%s)
chaos:
	@tools/setup.sh chrome redis
	cd chaos && go test -timeout 30m -long -seed $(SEED) -fault '$(FAULT)'
