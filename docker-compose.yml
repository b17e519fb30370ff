# docker compose up                             the gNB and some traffic, at http://127.0.0.1:8000
# docker compose --profile replicas up nginx    nginx, two replicas and Redis, at port 8080
# scripts/compose-test                          the integration tests, against the latter

x-image: &image
  build:
    context: .
    args: &build-args
      BASE_IMAGE: ${BASE_IMAGE:-python:3.13-slim}
  environment: &token
    V2XSCHED_TOKEN: ${V2XSCHED_TOKEN:-}
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-replica: &replica
  <<: *image
  profiles: [replicas, test]
  restart: unless-stopped
  environment:
    <<: *token
    V2XSCHED_STORE: redis://redis:6379
  depends_on:
    redis: {condition: service_healthy}

services:
  gnb:
    <<: *image
    ports: ["127.0.0.1:${GNB_PORT:-8000}:8000"]

  # It has a cell of its own, which leaves `default` to your vehicles.
  traffic:
    <<: *image
    command: v2xtraffic run --url http://gnb:8000 --cell highway --scenario highway --realtime --duration inf
    stop_signal: SIGINT
    restart: on-failure
    healthcheck: {disable: true}
    depends_on:
      gnb: {condition: service_healthy}

  redis:
    image: redis:7.2-alpine
    profiles: [replicas, test]
    restart: unless-stopped
    command: redis-server /etc/redis.conf --protected-mode no
    volumes: ["./deploy/redis.conf:/etc/redis.conf:ro", "redis-data:/data"]
    healthcheck:
      test: ["CMD-SHELL", "redis-cli ping | grep -q PONG"]
      interval: 2s
      retries: 30

  replica-1: *replica
  replica-2: *replica

  nginx:
    image: nginx:stable-alpine
    profiles: [replicas, test]
    restart: unless-stopped
    user: nginx
    entrypoint: nginx -p /tmp -e stderr -c /etc/v2xsched/nginx.conf
    volumes: ["./deploy:/etc/v2xsched:ro"]
    ports: ["127.0.0.1:${PROXY_PORT:-8080}:8000"]
    healthcheck:
      test: ["CMD", "wget", "-q", "-O", "/dev/null", "http://127.0.0.1:8000/readyz"]
      interval: 2s
      retries: 30
    depends_on:
      replica-1: {condition: service_healthy}
      replica-2: {condition: service_healthy}

  tests:
    <<: *image
    profiles: [test]
    build:
      context: .
      target: test
      args: *build-args
    command: pytest tests/integration --url http://nginx:8000
    depends_on:
      nginx: {condition: service_healthy}

volumes:
  redis-data:
