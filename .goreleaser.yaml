version: 2
project_name: authzen-pep

before:
  hooks:
    - scripts/completions bin/completions

builds:
  # Keep the flags the same as in the Dockerfile.
  - id: program
    main: ./cmd/authzen-pep
    goos: [linux, darwin]
    goarch: [amd64, arm64]
    env: [CGO_ENABLED=0]
    flags: [-trimpath, -buildvcs=true] # Go stamps the commit
    ldflags: ["-s -w -X github.com/authzen-pep/authzen-pep/internal/lib/version.release=v{{ .Version }}"]
    mod_timestamp: "{{ .CommitTimestamp }}"
    hooks:
      post: # Each platform links other modules.
        - cmd: scripts/notices ./cmd/authzen-pep bin/notices/{{ .Os }}_{{ .Arch }}/THIRD_PARTY_NOTICES
          env: [CGO_ENABLED=0, "GOOS={{ .Os }}", "GOARCH={{ .Arch }}"]

  # Keep the tags and the build mode the same as in the Makefile.
  - id: module
    main: ./cmd/authzen-pep-module
    binary: libauthzen_pep
    buildmode: c-shared
    tags: [module]
    goos: [linux]
    goarch: [amd64, arm64]
    env: [CGO_ENABLED=1, 'CC={{ if eq .Arch "arm64" }}aarch64{{ else }}x86_64{{ end }}-linux-gnu-gcc']
    flags: [-trimpath, -buildvcs=true]
    ldflags: ["-s -w -X github.com/authzen-pep/authzen-pep/internal/lib/version.release=v{{ .Version }}"]
    mod_timestamp: "{{ .CommitTimestamp }}"
    hooks:
      post:
        - cmd: scripts/notices ./cmd/authzen-pep-module bin/notices/module_{{ .Arch }}/THIRD_PARTY_NOTICES
          env: [CGO_ENABLED=1, GOFLAGS=-tags=module, "GOOS={{ .Os }}", "GOARCH={{ .Arch }}"]

archives:
  - id: program
    ids: [program]
    formats: [tar.gz]
    name_template: "{{ .ProjectName }}_{{ .Version }}_{{ .Os }}_{{ .Arch }}"
    files:
      - LICENSE
      - {src: "bin/notices/{{ .Os }}_{{ .Arch }}/THIRD_PARTY_NOTICES", strip_parent: true}
      - README*
      - docs
      - {src: bin/completions/*, dst: completions}
  - id: module
    ids: [module]
    formats: [tar.gz]
    name_template: "{{ .ProjectName }}-module_{{ .Version }}_{{ .Os }}_{{ .Arch }}"
    files:
      - LICENSE
      - {src: "bin/notices/module_{{ .Arch }}/THIRD_PARTY_NOTICES", strip_parent: true}

checksum:
  name_template: checksums.txt

release:
  github: {owner: authzen-pep, name: authzen-pep}
  prerelease: auto
