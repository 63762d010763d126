# scripts/tool installs the programs that these targets need into TOOLS_DIR.
export TOOLS_DIR ?= $(CURDIR)/.tools
# The AuthZEN working group's interop files, for test-all.
INTEROP_DIR ?= ../shared/interop
override INTEROP_DIR := $(abspath $(INTEROP_DIR))
export INTEROP_DIR

.PHONY: build module demo test test-race test-extended test-all lint clean

build:
	go build -o bin/authzen-pep ./cmd/authzen-pep

# The engine as a dynamic module of Envoy. It needs a C compiler, and Linux with glibc.
module:
	CGO_ENABLED=1 go build -tags module -buildmode=c-shared -o bin/libauthzen_pep.so ./cmd/authzen-pep-module
	@rm -f bin/libauthzen_pep.h

# Without an Envoy the demo still runs, and says how to get one.
demo: build
	ENVOY_BIN="$$(scripts/tool envoy || echo "$$ENVOY_BIN")" bin/authzen-pep demo $(DEMO_FLAGS)

# The end-to-end tests run a binary that Go's test cache knows nothing of, hence -count=1. They
# mostly wait, so four packages run at once. .ci/run has vet, which is slow with an empty cache.
test:
	@scripts/tool envoy >/dev/null
	go test -vet=off -p 4 -count=1 ./...

# The race detector needs a C compiler, and a second build of every package.
test-race:
	@scripts/tool envoy >/dev/null
	go test -race -count=1 ./...

# ON_DEMAND names the tests of ext_proc that run over the module too.
ON_DEMAND := Upload|ExtProc|Trailers|OverItsBody|List|Filtered|Shadow|OwnUpstream|NoRefusal|Client|Poses
test-extended:
	scripts/test-extended
	TEST_ENVOY=envoy-oldest go test -count=1 ./e2e/envoy
	TEST_FILTER=module go test -count=1 -run '$(ON_DEMAND)' ./e2e/envoy ./e2e/mcp
	TEST_FILTER=module go test -count=1 -run 'TestLogin$$|AProofLasts|BackChannelLogout$$|VerifiesItsToken' ./e2e/identity ./e2e/server
	go test -C e2e/meshtypes -count=1

test-all: test test-race test-extended

# Runs istiod and Envoy Gateway, which it first builds from source. It needs Linux, and root or unprivileged user namespaces.
.PHONY: test-mesh
test-mesh:
	scripts/test-mesh

# Takes 20 to 45 minutes, on a machine that does nothing else.
.PHONY: bench
bench:
	go test -C bench -tags extended -count=1 -timeout 2h -full $(BENCH_FLAGS)

# A cache shared with another checkout gives that one's paths, which no exclusion matches.
lint: export GOLANGCI_LINT_CACHE := $(CURDIR)/.tools/lint-cache
lint:
	"$$(scripts/tool golangci-lint)" run
	cd e2e/meshtypes && "$$(../../scripts/tool golangci-lint)" run
	"$$(scripts/tool shellcheck)" --external-sources .ci/run $$(find scripts -maxdepth 1 -type f)
	"$$(scripts/tool shellcheck)" --shell=bash --exclude=SC2034,SC2154 scripts/tools.d/*
	"$$(scripts/tool biome)" ci --error-on-warnings --colors=off internal/cli/report
	"$$(scripts/tool tsc)" --project internal/cli/report
	scripts/lint-echo
	scripts/lint-mcp
	"$$(scripts/tool actionlint)" -shellcheck "$$(scripts/tool shellcheck)" .github/workflows/*.yaml

clean:
	rm -rf bin dist

# Writes the rules file's JSON Schema and the manual's generated tables, and adds new names to the promised ones.
.PHONY: generate
generate:
	go test ./internal/rules/schema ./internal/request/framework -run Generated -update
	go test ./e2e/compat -run Names -update

# Breaks things under load for about an hour, and prints a report. test-all runs a short form.
SOAK_REQUESTS ?= 1000000
.PHONY: soak
soak:
	go test -count=1 -tags extended -timeout 3h -v ./e2e/soak -requests $(SOAK_REQUESTS)

# Runs every fuzz target for FUZZ_TIME.
export FUZZ_TIME ?= 30s
.PHONY: fuzz
fuzz:
	scripts/fuzz $(FUZZ_FLAGS)
