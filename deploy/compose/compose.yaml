# Envoy, authzen-pep, a Cedar PDP and an app, for trying things out. See docs/guides/install.md.
name: authzen-pep

x-authzen-pep: &authzen-pep
  build: ../..
  read_only: true
  cap_drop: [ALL]

services:
  # The only service with a published port: there is no way around the check.
  envoy:
    image: docker.io/envoyproxy/envoy:v1.40.0
    ports: ["127.0.0.1:10000:10000"]
    volumes: ["./envoy.yaml:/etc/envoy/envoy.yaml:ro"]
    depends_on: [pep, app]

  pep:
    <<: *authzen-pep
    environment:
      PEP_PDP_URL: http://pdp:8181
      PEP_PDP_ALLOW_HTTP: "true"
      PEP_SHUTDOWN_DELAY: 0s
    # A folder, since the mount of a single file misses what an editor saves.
    volumes: ["./rules:/etc/authzen-pep:ro"]
    depends_on: [pdp]

  pdp:
    <<: *authzen-pep
    command: [pdp, --policies, /pdp/policies.cedar, --entities, /pdp/entities.json, --addr, ":8181"]
    volumes: ["./pdp:/pdp:ro"]

  # Answers with the request that it got.
  app:
    image: docker.io/traefik/whoami:v1.11.0
