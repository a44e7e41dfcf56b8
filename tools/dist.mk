.PHONY: dist

# Narrow it for a quicker build: make dist PLATFORMS=linux/amd64
PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64

dist:
	@tools/dist.sh '$(VERSION)' $(PLATFORMS)
