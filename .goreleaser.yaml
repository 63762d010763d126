version: 2
project_name: authzen-pep

before:
  hooks:
    - scripts/completions bin/completions

# Keep the flags the same as in the Dockerfile.
builds:
  - main: ./cmd/authzen-pep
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

archives:
  - formats: [tar.gz]
    name_template: "{{ .ProjectName }}_{{ .Version }}_{{ .Os }}_{{ .Arch }}"
    files:
      - LICENSE
      - {src: "bin/notices/{{ .Os }}_{{ .Arch }}/THIRD_PARTY_NOTICES", strip_parent: true}
      - README*
      - docs
      - {src: bin/completions/*, dst: completions}

checksum:
  name_template: checksums.txt

release:
  github: {owner: authzen-pep, name: authzen-pep}
  prerelease: auto
