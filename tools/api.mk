# Fails if a name that the last release exports is lost or has changed. tools/api/released.txt lists them.
.PHONY: lint-api

lint: lint-api

lint-api:
	go run ./tools/api
