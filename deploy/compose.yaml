# Every service in its own container. docs/services.md shows how to fill the store and start them.
name: cflat

x-cflat: &cflat
  build: {context: .., dockerfile: deploy/Dockerfile}
  environment:
    CFLAT_REDIS: redis://redis:6379
  volumes:
    - store:/store
    # Shared, so that the host unpacks and maps each version once.
    - cache:/cache
  depends_on:
    redis: {condition: service_healthy}
  restart: unless-stopped

services:
  redis:
    image: redis:7
    command: [redis-server, --appendonly, "yes"]
    # Whoever can reach Redis can close roads, so it is published on loopback only.
    ports: ["127.0.0.1:6379:6379"]
    volumes: ["redis:/data"]
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 2s
    restart: unless-stopped

  worker:
    <<: *cflat
    command: [worker]
    deploy: {replicas: 2}

  consumer:
    <<: *cflat
    command: [consumer]

  resummarizer:
    <<: *cflat
    command: [resummarizer]

  builder:
    <<: *cflat
    command: [builder]

  watcher:
    <<: *cflat
    command: [watcher]

  # HTTP and the map, at http://localhost:8000
  gateway:
    <<: *cflat
    command: [gateway]
    environment:
      CFLAT_REDIS: redis://redis:6379
      CFLAT_HOST: 0.0.0.0
      # From the host. Without it, nobody can change disruptions over HTTP.
      CFLAT_TOKEN:
    ports: ["127.0.0.1:8000:8000"]
    healthcheck:
      test: [CMD, python, -c, "import httpx; httpx.get('http://127.0.0.1:8000/health', trust_env=False).raise_for_status()"]
      interval: 10s
      start_period: 2m

  # One for each feed: CFLAT_FEED=https://... docker compose --profile feed up
  feed:
    <<: *cflat
    command: [feed]
    profiles: [feed]
    # Those without a value come from the host, so that no key is written here.
    environment:
      CFLAT_REDIS: redis://redis:6379
      CFLAT_FEED:
      CFLAT_HEADER:
      CFLAT_SOURCE:
      CFLAT_EVERY:

  # For single commands: docker compose run --rm cli status
  cli:
    <<: *cflat
    profiles: [tools]
    restart: "no"

volumes:
  store:
  cache:
  redis:
