version: "2"

run:
  build-tags: [extended]
  allow-parallel-runners: true

formatters:
  enable: [gofumpt]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0

linters:
  default: standard # errcheck, govet, ineffassign, staticcheck, unused
  enable:
    - bodyclose
    - depguard
    - errorlint
    - exhaustive
    - gocritic
    - gosec
    - misspell
    - nilerr
    - noctx
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usetesting

  exclusions:
    presets: [std-error-handling]
    rules:
      # Tests run programs, hold sample secrets and send odd requests on purpose.
      - path: _test\.go$|^e2e/
        linters: [gosec, noctx]

  settings:
    exhaustive:
      default-signifies-exhaustive: true
    gosec:
      excludes:
        - G104 # errcheck's job
        - G304 # the operator names the files that we read
    nolintlint:
      require-explanation: true
      require-specific: true

    # Imports go one way. Each public package lists what it may import of this module.
    depguard:
      rules:
        commands:
          files: ["!${base-path}/cmd/**", "!${base-path}/e2e/**", "!${base-path}/bench/**", "!${base-path}/internal/cli/**", "!$test"]
          list-mode: lax
          deny:
            - {pkg: github.com/authzen-pep/authzen-pep/internal/cli, desc: only main runs the commands}
            - {pkg: github.com/authzen-pep/authzen-pep/e2e, desc: the harness is for tests}
        envoy:
          # The demo plays Envoy's part when there is none, and so do the load harness and the tests.
          files: ["!${base-path}/extauthz/**", "!${base-path}/internal/demo/**", "!${base-path}/bench/**", "!${base-path}/e2e/**", "!$test"]
          list-mode: lax
          deny:
            - {pkg: github.com/envoyproxy, desc: Envoy's types stay in extauthz}
        authzen:
          files: ["${base-path}/authzen/*.go", "${base-path}/authzen/**/*.go", "!$test"]
          list-mode: lax
          allow:
            - github.com/authzen-pep/authzen-pep/authzen
            - github.com/authzen-pep/authzen-pep/internal/canon
            - github.com/authzen-pep/authzen-pep/internal/suggest
            - github.com/authzen-pep/authzen-pep/internal/watched
          deny: &project
            - {pkg: github.com/authzen-pep/authzen-pep, desc: see the table of packages in docs/architecture.md}
        pep:
          files: ["${base-path}/pep/*.go", "${base-path}/pep/**/*.go", "!$test"]
          list-mode: lax
          allow:
            - github.com/authzen-pep/authzen-pep/pep
            - github.com/authzen-pep/authzen-pep/internal/canon
            - github.com/authzen-pep/authzen-pep/internal/suggest
            - github.com/authzen-pep/authzen-pep/internal/watched
          deny: *project
        config:
          files: ["${base-path}/config/*.go", "${base-path}/config/**/*.go", "!$test"]
          list-mode: lax
          allow:
            - github.com/authzen-pep/authzen-pep/config
            - github.com/authzen-pep/authzen-pep/internal/certs
            - github.com/authzen-pep/authzen-pep/internal/canon
            - github.com/authzen-pep/authzen-pep/internal/suggest
            - github.com/authzen-pep/authzen-pep/internal/watched
          deny: *project
        mapping:
          files: ["${base-path}/mapping/*.go", "${base-path}/mapping/**/*.go", "!$test"]
          list-mode: lax
          allow:
            - github.com/authzen-pep/authzen-pep/mapping
            - github.com/authzen-pep/authzen-pep/authzen
            - github.com/authzen-pep/authzen-pep/config
            - github.com/authzen-pep/authzen-pep/pep
            - github.com/authzen-pep/authzen-pep/internal/expr
            - github.com/authzen-pep/authzen-pep/internal/hosts
            - github.com/authzen-pep/authzen-pep/internal/openapi
            - github.com/authzen-pep/authzen-pep/internal/request
            - github.com/authzen-pep/authzen-pep/internal/route
            - github.com/authzen-pep/authzen-pep/internal/canon
            - github.com/authzen-pep/authzen-pep/internal/suggest
            - github.com/authzen-pep/authzen-pep/internal/watched
          deny: *project
        pdpclient:
          files: ["${base-path}/pdpclient/*.go", "${base-path}/pdpclient/**/*.go", "!$test"]
          list-mode: lax
          allow:
            - github.com/authzen-pep/authzen-pep/pdpclient
            - github.com/authzen-pep/authzen-pep/authzen
            - github.com/authzen-pep/authzen-pep/internal/wire
            - github.com/authzen-pep/authzen-pep/internal/canon
            - github.com/authzen-pep/authzen-pep/internal/suggest
            - github.com/authzen-pep/authzen-pep/internal/watched
          deny: *project
        cache:
          files: ["${base-path}/cache/*.go", "${base-path}/cache/**/*.go", "!$test"]
          list-mode: lax
          allow:
            - github.com/authzen-pep/authzen-pep/cache
            - github.com/authzen-pep/authzen-pep/authzen
            - github.com/authzen-pep/authzen-pep/internal/canon
            - github.com/authzen-pep/authzen-pep/internal/suggest
            - github.com/authzen-pep/authzen-pep/internal/watched
          deny: *project
        extauthz:
          files: ["${base-path}/extauthz/*.go", "${base-path}/extauthz/**/*.go", "!$test"]
          list-mode: lax
          allow:
            - github.com/authzen-pep/authzen-pep/extauthz
            - github.com/authzen-pep/authzen-pep/pep
            - github.com/authzen-pep/authzen-pep/internal/deadline
            - github.com/authzen-pep/authzen-pep/internal/frontend
            - github.com/authzen-pep/authzen-pep/internal/refusal
            - github.com/authzen-pep/authzen-pep/internal/canon
            - github.com/authzen-pep/authzen-pep/internal/suggest
            - github.com/authzen-pep/authzen-pep/internal/watched
          deny: *project
