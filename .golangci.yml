version: "2"
run:
  build-tags: [upgrade]
linters:
  default: standard # includes govet, which has every check of go vet
  enable: [bodyclose, copyloopvar, errorlint, misspell, nolintlint, unconvert, usestdlibvars, wastedassign]
  settings:
    nolintlint: {require-explanation: true, require-specific: true}
  exclusions:
    generated: disable # as go vet does, check generated files too
    presets: [std-error-handling]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
