# Go cross-compiles, so building for another architecture needs no emulator.
FROM --platform=$BUILDPLATFORM docker.io/library/golang:1.26 AS build

# The image's whole file system. Time zones serve rules such as request.time.getHours('Europe/Paris'),
# and /tmp serves the demo.
RUN mkdir -p /image/etc/authzen-pep /image/etc/ssl/certs /image/usr/share /image/licenses \
 && mkdir -m 1777 /image/tmp \
 && cp /etc/ssl/certs/ca-certificates.crt /image/etc/ssl/certs/ \
 && cp /usr/share/doc/ca-certificates/copyright /image/licenses/ca-certificates \
 && cp /usr/local/go/lib/time/zoneinfo.zip /image/usr/share/ \
 && cp /usr/local/go/lib/time/README /image/licenses/zoneinfo

WORKDIR /src
COPY . .
ARG TARGETOS TARGETARCH
# What `version` prints.
ARG VERSION COMMIT
# Keep the flags the same as in .goreleaser.yaml.
RUN --mount=type=cache,target=/go/pkg/mod --mount=type=cache,target=/root/.cache/go-build \
    stamp=github.com/authzen-pep/authzen-pep/internal/lib/version \
 && export CGO_ENABLED=0 GOOS=$TARGETOS GOARCH=$TARGETARCH \
 && go build -trimpath \
      -ldflags "-s -w -X $stamp.release=$VERSION -X $stamp.commit=$COMMIT" \
      -o /image/authzen-pep ./cmd/authzen-pep \
 && sh scripts/notices ./cmd/authzen-pep /image/licenses/THIRD_PARTY_NOTICES \
 && cp LICENSE /image/

FROM scratch
LABEL org.opencontainers.image.source=https://github.com/authzen-pep/authzen-pep \
      org.opencontainers.image.licenses=Apache-2.0
COPY --from=build /image/ /
ENV PEP_GRPC_ADDR=:9191 \
    PEP_ADMIN_ADDR=:9192 \
    PEP_RULES=/etc/authzen-pep \
    ZONEINFO=/usr/share/zoneinfo.zip
USER 65532:65532
EXPOSE 9191 9192
ENTRYPOINT ["/authzen-pep"]
CMD ["serve"]
