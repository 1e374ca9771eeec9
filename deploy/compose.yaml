# Every service in its own container. docs/guides/deploying.md shows how to fill the store and start them.
name: cflat

x-confined: &confined
  read_only: true
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

x-settings: &settings
  CFLAT_REDIS: redis://cflat@redis:6379?password_file=/passwords/cflat
  CFLAT_METRICS_HOST: 0.0.0.0
  CFLAT_METRICS_PORT: 9100
  # Those without a value come from the host.
  CFLAT_LOG_FORMAT:

x-ready: &ready
  test: [CMD, python, -m, cflat_services.monitoring.probe, ready]
  interval: 10s
  start_period: 5m

x-cflat: &cflat
  <<: *confined
  build: {context: .., dockerfile: deploy/Dockerfile}
  environment: *settings
  cap_drop: [ALL]
  init: true
  tmpfs: [/tmp]
  volumes:
    - store:/store
    # Shared, so that the host unpacks and maps each version once.
    - cache:/cache
    - passwords:/passwords:ro
  depends_on:
    redis: {condition: service_healthy}
  healthcheck: *ready
  stop_grace_period: 30s

services:
  # Makes each Redis user's password, once. The services can read only their own.
  passwords:
    <<: *confined
    image: redis:7
    command: [sh, -c, sh /source/passwords.sh /passwords && chown 10001 /passwords/cflat]
    volumes: ["./redis:/source:ro", "passwords:/passwords"]
    network_mode: none
    restart: "no"

  redis:
    <<: *confined
    image: redis:7
    command:
      - redis-server
      - --aclfile
      - /passwords/users.acl
      - --appendonly
      - "yes"
      - --maxmemory
      - ${REDIS_MAXMEMORY:-2gb}
      - --maxmemory-policy
      - noeviction
    # It has no TLS, so it is published on loopback only.
    ports: ["127.0.0.1:6379:6379"]
    environment:
      # admit.sh says what these mean for an app on the host.
      CFLAT_TOKEN:
      REDIS_ANONYMOUS:
    volumes: ["redis:/data", "passwords:/passwords:ro", "./redis:/source:ro"]
    depends_on:
      passwords: {condition: service_completed_successfully}
    healthcheck:
      test: [CMD-SHELL, sh /source/admit.sh /passwords redis-cli]
      interval: 2s
      start_period: 1m

  worker:
    <<: *cflat
    command: [worker]
    deploy: {replicas: 2}

  # Of each of these four, one works and one stands by.
  consumer:
    <<: *cflat
    command: [consumer]
    deploy: {replicas: 2}

  resummarizer:
    <<: *cflat
    command: [resummarizer]
    deploy: {replicas: 2}

  watcher:
    <<: *cflat
    command: [watcher]
    deploy: {replicas: 2}

  tracker:
    <<: *cflat
    command: [tracker]
    deploy: {replicas: 2}

  builder:
    <<: *cflat
    command: [builder]

  # HTTP and the map, at http://localhost:8000
  gateway:
    <<: *cflat
    command: [gateway]
    environment:
      <<: *settings
      CFLAT_HOST: 0.0.0.0
      # Without it, nobody can change disruptions over HTTP.
      CFLAT_TOKEN:
    ports: ["127.0.0.1:8000:8000"]
    healthcheck:
      <<: *ready
      test: [CMD, python, -m, cflat_services.monitoring.probe, ready, "8000"]

  # One for each feed: CFLAT_FEED=https://... docker compose --profile feed up
  feed:
    <<: *cflat
    command: [feed]
    profiles: [feed]
    environment:
      <<: *settings
      CFLAT_FEED:
      CFLAT_HEADER:
      CFLAT_SOURCE:
      CFLAT_EVERY:

  # For single commands: docker compose run --rm cli status
  cli:
    <<: *cflat
    profiles: [tools]
    healthcheck: {disable: true}
    restart: "no"

  # At http://localhost:9090: docker compose --profile monitoring up
  prometheus:
    <<: *confined
    image: prom/prometheus:v3.5.0
    profiles: [monitoring]
    cap_drop: [ALL]
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]

volumes:
  store:
  cache:
  redis:
  passwords:
  prometheus:
