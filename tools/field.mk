# Snapshots of apps on real libraries, judged by a plain browser, and the page cache in front of real
# applications, which install themselves when they are first chosen, and other people's clients and proxies. See docs/field.md.
# ARGS goes to the program: make field ARGS='--jobs 1 swiper splide'
.PHONY: field

FIELD_PACKAGES := .work/field/node_modules/.installed
H2SPEC_VERSION := v2.2.1
H2SPEC := .tools/h2spec-$(H2SPEC_VERSION)/h2spec

field: build $(FIELD_PACKAGES) $(H2SPEC)
	@tools/setup.sh chrome
	PATH='$(abspath $(dir $(H2SPEC)))':"$$PATH" node test/field/main.js $(ARGS)

$(H2SPEC):
	GOBIN='$(abspath $(@D))' go install github.com/summerwind/h2spec/cmd/h2spec@$(H2SPEC_VERSION)+incompatible

$(FIELD_PACKAGES): test/field/package.json
	@tools/setup.sh node
	mkdir -p $(@D) && cp $< .work/field
	cd .work/field && npm install --no-audit --no-fund --no-package-lock --ignore-scripts --legacy-peer-deps --loglevel error
	touch $@

# The tests of the stores, against other servers than those of `make test`. It needs micromamba.
.PHONY: field-stores
REDIS_BUILDS := redis-server-6.2 redis-server-8.8 valkey-server-9
STORE_SERVERS := $(abspath .work/servers)

field-stores: $(addprefix $(STORE_SERVERS)/,$(REDIS_BUILDS) minio-server-2025)
	@set -e; for build in $(REDIS_BUILDS); do \
		echo "$$build"; \
		PATH='$(STORE_SERVERS)'/$$build/bin:$$PATH go test -count 1 ./store/... ./internal/redisconn ./internal/recache; \
	done
	PAGEKILN_TEST_MINIO='$(STORE_SERVERS)/minio-server-2025/bin/minio' go test -count 1 ./store/...

# A folder is named for its package and version.
$(STORE_SERVERS)/%:
	@command -v micromamba >/dev/null || { echo "make field-stores installs its servers with micromamba, which is missing." >&2; exit 1; }
	micromamba create -y -q -p '$@' -c conda-forge '$(subst -server-,-server=,$*)'
