version: "2"

run:
  build-tags: [extended, mesh, module]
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
    - sloglint
    - unconvert
    - unparam
    - usetesting

  exclusions:
    presets: [std-error-handling]
    rules:
      # Tests run programs, hold sample secrets and send odd requests on purpose.
      - path: _test\.go$|^e2e/
        linters: [gosec, noctx]
      # Only a command may use the process's logger. All other code is handed one.
      - path: _test\.go$|^internal/cli/|^bench/
        linters: [sloglint]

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

    sloglint:
      no-global: all

    # Imports go down the table of docs/reference/architecture.md. Each folder's rule lists what it may import of this module.
    depguard:
      rules:
        envoy:
          # The demo plays Envoy's part when there is none, and so do the load harness and the tests.
          files: ["!${base-path}/extauthz/**", "!${base-path}/internal/frontend/**", "!${base-path}/internal/cli/demo/**", "!${base-path}/bench/**", "!${base-path}/e2e/**", "!$test"]
          list-mode: lax
          deny:
            - {pkg: github.com/envoyproxy, desc: Envoy's types stay in its front ends}
        signals:
          files: ["!${base-path}/internal/cli/**", "!${base-path}/internal/server/serve.go", "!${base-path}/cmd/authzen-pep-module/**", "!${base-path}/bench/**", "!$test"]
          list-mode: lax
          deny:
            - {pkg: os/signal, desc: only a command owns the process}
        cli:
          files: ["${base-path}/internal/cli/**", "!$test"]
          list-mode: lax
          allow:
            - github.com/authzen-pep/authzen-pep/internal/cli
            - github.com/authzen-pep/authzen-pep/internal/server
            - github.com/authzen-pep/authzen-pep/internal/frontend/codec
            - github.com/authzen-pep/authzen-pep/internal/engine
            - github.com/authzen-pep/authzen-pep/internal/apps
            - github.com/authzen-pep/authzen-pep/internal/decision
            - github.com/authzen-pep/authzen-pep/internal/identity
            - github.com/authzen-pep/authzen-pep/internal/observe
            - github.com/authzen-pep/authzen-pep/mapping
            - github.com/authzen-pep/authzen-pep/cache
            - github.com/authzen-pep/authzen-pep/pdpclient
            - github.com/authzen-pep/authzen-pep/internal/dialect
            - github.com/authzen-pep/authzen-pep/internal/rules
            - github.com/authzen-pep/authzen-pep/internal/request
            - github.com/authzen-pep/authzen-pep/internal/sandbox
            - github.com/authzen-pep/authzen-pep/config
            - github.com/authzen-pep/authzen-pep/authzen
            - github.com/authzen-pep/authzen-pep/pep
            - github.com/authzen-pep/authzen-pep/internal/lib
          deny: &project
            - {pkg: github.com/authzen-pep/authzen-pep, desc: see the table of folders in docs/reference/architecture.md}
        server:
          files: ["${base-path}/internal/server/**", "!$test"]
          list-mode: lax
          allow:
            - github.com/authzen-pep/authzen-pep/internal/server
            - github.com/authzen-pep/authzen-pep/extauthz
            - github.com/authzen-pep/authzen-pep/internal/frontend
            - github.com/authzen-pep/authzen-pep/internal/engine
            - github.com/authzen-pep/authzen-pep/internal/apps
            - github.com/authzen-pep/authzen-pep/internal/observe
            - github.com/authzen-pep/authzen-pep/cache
            - github.com/authzen-pep/authzen-pep/pdpclient
            - github.com/authzen-pep/authzen-pep/config
            - github.com/authzen-pep/authzen-pep/internal/lib
          deny: *project
        extauthz:
          files: ["${base-path}/extauthz/**", "!$test"]
          list-mode: lax
          allow:
            - github.com/authzen-pep/authzen-pep/extauthz
            - github.com/authzen-pep/authzen-pep/internal/frontend
            - github.com/authzen-pep/authzen-pep/internal/engine/proxy
            - github.com/authzen-pep/authzen-pep/internal/engine/refusal
            - github.com/authzen-pep/authzen-pep/pep
            - github.com/authzen-pep/authzen-pep/internal/lib
          deny: *project
        frontend:
          files: ["${base-path}/internal/frontend/**", "!$test"]
          list-mode: lax
          allow:
            - github.com/authzen-pep/authzen-pep/internal/frontend
            - github.com/authzen-pep/authzen-pep/internal/engine
            - github.com/authzen-pep/authzen-pep/internal/request
            - github.com/authzen-pep/authzen-pep/pep
            - github.com/authzen-pep/authzen-pep/internal/lib
          deny: *project
        engine:
          files: ["${base-path}/internal/engine/**", "!$test"]
          list-mode: lax
          allow:
            - github.com/authzen-pep/authzen-pep/internal/engine
            - github.com/authzen-pep/authzen-pep/internal/apps
            - github.com/authzen-pep/authzen-pep/internal/decision
            - github.com/authzen-pep/authzen-pep/internal/identity
            - github.com/authzen-pep/authzen-pep/internal/observe
            - github.com/authzen-pep/authzen-pep/mapping
            - github.com/authzen-pep/authzen-pep/cache
            - github.com/authzen-pep/authzen-pep/internal/request
            - github.com/authzen-pep/authzen-pep/authzen
            - github.com/authzen-pep/authzen-pep/pep
            - github.com/authzen-pep/authzen-pep/internal/lib
          deny: *project
        apps:
          files: ["${base-path}/internal/apps/**", "!$test"]
          list-mode: lax
          allow:
            - github.com/authzen-pep/authzen-pep/internal/apps
            - github.com/authzen-pep/authzen-pep/internal/decision
            - github.com/authzen-pep/authzen-pep/internal/identity
            - github.com/authzen-pep/authzen-pep/internal/observe
            - github.com/authzen-pep/authzen-pep/mapping
            - github.com/authzen-pep/authzen-pep/cache
            - github.com/authzen-pep/authzen-pep/pdpclient
            - github.com/authzen-pep/authzen-pep/internal/dialect
            - github.com/authzen-pep/authzen-pep/internal/rules
            - github.com/authzen-pep/authzen-pep/internal/request
            - github.com/authzen-pep/authzen-pep/config
            - github.com/authzen-pep/authzen-pep/pep
            - github.com/authzen-pep/authzen-pep/internal/lib
          deny: *project
        decision:
          files: ["${base-path}/internal/decision/**", "!$test"]
          list-mode: lax
          allow:
            - github.com/authzen-pep/authzen-pep/internal/decision
            - github.com/authzen-pep/authzen-pep/internal/rules
            - github.com/authzen-pep/authzen-pep/config
            - github.com/authzen-pep/authzen-pep/authzen
            - github.com/authzen-pep/authzen-pep/pep
            - github.com/authzen-pep/authzen-pep/internal/lib
          deny: *project
        identity:
          files: ["${base-path}/internal/identity/**", "!$test"]
          list-mode: lax
          allow:
            - github.com/authzen-pep/authzen-pep/internal/identity
            - github.com/authzen-pep/authzen-pep/internal/rules
            - github.com/authzen-pep/authzen-pep/internal/request
            - github.com/authzen-pep/authzen-pep/config
            - github.com/authzen-pep/authzen-pep/pep
            - github.com/authzen-pep/authzen-pep/internal/lib
          deny: *project
        observe:
          files: ["${base-path}/internal/observe/**", "!$test"]
          list-mode: lax
          allow:
            - github.com/authzen-pep/authzen-pep/internal/observe
            - github.com/authzen-pep/authzen-pep/cache
            - github.com/authzen-pep/authzen-pep/config
            - github.com/authzen-pep/authzen-pep/authzen
            - github.com/authzen-pep/authzen-pep/pep
            - github.com/authzen-pep/authzen-pep/internal/lib
          deny: *project
        mapping:
          files: ["${base-path}/mapping/**", "!$test"]
          list-mode: lax
          allow:
            - github.com/authzen-pep/authzen-pep/mapping
            - github.com/authzen-pep/authzen-pep/internal/rules
            - github.com/authzen-pep/authzen-pep/internal/request
            - github.com/authzen-pep/authzen-pep/config
            - github.com/authzen-pep/authzen-pep/authzen
            - github.com/authzen-pep/authzen-pep/pep
            - github.com/authzen-pep/authzen-pep/internal/lib
          deny: *project
        cache:
          files: ["${base-path}/cache/**", "!$test"]
          list-mode: lax
          allow:
            - github.com/authzen-pep/authzen-pep/cache
            - github.com/authzen-pep/authzen-pep/authzen
            - github.com/authzen-pep/authzen-pep/internal/lib
          deny: *project
        pdpclient:
          files: ["${base-path}/pdpclient/**", "!$test"]
          list-mode: lax
          allow:
            - github.com/authzen-pep/authzen-pep/pdpclient
            - github.com/authzen-pep/authzen-pep/internal/dialect
            - github.com/authzen-pep/authzen-pep/authzen
            - github.com/authzen-pep/authzen-pep/internal/lib
          deny: *project
        dialect:
          files: ["${base-path}/internal/dialect/**", "!$test"]
          list-mode: lax
          allow:
            - github.com/authzen-pep/authzen-pep/internal/dialect
            - github.com/authzen-pep/authzen-pep/authzen
            - github.com/authzen-pep/authzen-pep/internal/lib
          deny: *project
        rules:
          files: ["${base-path}/internal/rules/**", "!$test"]
          list-mode: lax
          allow:
            - github.com/authzen-pep/authzen-pep/internal/rules
            - github.com/authzen-pep/authzen-pep/internal/request
            - github.com/authzen-pep/authzen-pep/config
            - github.com/authzen-pep/authzen-pep/pep
            - github.com/authzen-pep/authzen-pep/internal/lib
          deny: *project
        request:
          files: ["${base-path}/internal/request/**", "!$test"]
          list-mode: lax
          allow:
            - github.com/authzen-pep/authzen-pep/internal/request
            - github.com/authzen-pep/authzen-pep/config
            - github.com/authzen-pep/authzen-pep/pep
            - github.com/authzen-pep/authzen-pep/internal/lib
          deny: *project
        sandbox:
          files: ["${base-path}/internal/sandbox/**", "!$test"]
          list-mode: lax
          allow:
            - github.com/authzen-pep/authzen-pep/internal/sandbox
            - github.com/authzen-pep/authzen-pep/authzen
            - github.com/authzen-pep/authzen-pep/internal/lib
          deny: *project
        config:
          files: ["${base-path}/config/**", "!$test"]
          list-mode: lax
          allow:
            - github.com/authzen-pep/authzen-pep/config
            - github.com/authzen-pep/authzen-pep/internal/lib
          deny: *project
        authzen:
          files: ["${base-path}/authzen/**", "!$test"]
          list-mode: lax
          allow:
            - github.com/authzen-pep/authzen-pep/authzen
            - github.com/authzen-pep/authzen-pep/internal/lib
          deny: *project
        pep:
          files: ["${base-path}/pep/**", "!$test"]
          list-mode: lax
          allow:
            - github.com/authzen-pep/authzen-pep/pep
          deny: *project
        lib:
          files: ["${base-path}/internal/lib/**", "!$test"]
          list-mode: lax
          allow:
            - github.com/authzen-pep/authzen-pep/internal/lib
          deny: *project
