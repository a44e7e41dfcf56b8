# Snapshots of apps on real libraries, judged by a plain browser. See docs/field.md.
# ARGS goes to the program: make field ARGS='--jobs 1 swiper splide'
.PHONY: field

FIELD_PACKAGES := .work/field/node_modules/.installed

field: build $(FIELD_PACKAGES)
	@tools/setup.sh chrome
	node test/field/main.js $(ARGS)

$(FIELD_PACKAGES): test/field/package.json
	@tools/setup.sh node
	mkdir -p $(@D) && cp $< .work/field
	cd .work/field && npm install --no-audit --no-fund --no-package-lock --ignore-scripts --legacy-peer-deps --loglevel error
	touch $@
