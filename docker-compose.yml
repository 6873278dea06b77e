# Three replicas on 127.0.0.1:7001-7003, with slow links between them. See docs/compose.md.
#
#   docker compose up
#   docker compose run --rm test

x-ordo: &ordo
  build:
    context: .
    args:
      BUILDER: ${ORDO_BUILDER:-rust:1-bookworm}
  # Only the services' own names resolve, so the name of a stopped node never leads elsewhere.
  dns: 127.0.0.1
  dns_search: .
  cap_drop: [ALL]

x-node: &node
  <<: *ordo
  read_only: true
  environment:
    ORDO_LISTEN: 0.0.0.0:7001
    ORDO_PEER_LISTEN: 0.0.0.0:8001
    ORDO_PEER: a=a:8001,b=b:8001,c=c:8001
    ORDO_DELAY: ${ORDO_DELAY:-20ms}
    ORDO_JITTER: ${ORDO_JITTER:-10ms}
    ORDO_LOG: ${ORDO_LOG:-warn}
    ORDO_ALLOW_FAULTS: "true"
    # A container has to listen beyond its own loopback. The ports are published on the host's only.
    ORDO_INSECURE: "true"
  healthcheck:
    test: [CMD, /ordo, status, --endpoints, "127.0.0.1:7001"]
    interval: 3s
    timeout: 15s
    retries: 10

services:
  a:
    <<: *node
    command: [serve, --id, a]
    ports: ["127.0.0.1:${ORDO_PORT_A-7001}:7001"]
    volumes: ["a:/data"]

  b:
    <<: *node
    command: [serve, --id, b]
    ports: ["127.0.0.1:${ORDO_PORT_B-7002}:7001"]
    volumes: ["b:/data"]

  c:
    <<: *node
    command: [serve, --id, c]
    ports: ["127.0.0.1:${ORDO_PORT_C-7003}:7001"]
    volumes: ["c:/data"]

  test:
    <<: *ordo
    profiles: [test]
    entrypoint: [/ordo, test, --endpoints, "a:7001,b:7001,c:7001"]
    depends_on:
      a: {condition: service_healthy}
      b: {condition: service_healthy}
      c: {condition: service_healthy}

volumes:
  a:
  b:
  c:
