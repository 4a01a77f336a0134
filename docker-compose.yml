services:
  stopwise:
    build: .
    environment:
      STOPWISE_REDIS_URL: redis://redis:6379
      # In a container the service listens beyond loopback, so it needs a key.
      STOPWISE_ADMIN_KEY: ${STOPWISE_ADMIN_KEY:?Set it first, for example to the output of openssl rand -hex 32}
      STOPWISE_WORKERS: ${STOPWISE_WORKERS:-2}
    ports:
      - ${STOPWISE_PUBLISH:-127.0.0.1:8000}:8000
    depends_on:
      redis:
        condition: service_healthy
    restart: unless-stopped
    # Longer than the service's 30 seconds of draining.
    stop_grace_period: 40s

  # No port is published: only the service can reach it.
  redis:
    image: redis:7.2-alpine
    command: [redis-server, --appendonly, "yes", --appendfsync, always, --maxmemory-policy, noeviction, --save, ""]
    volumes:
      - redis-data:/data
    healthcheck:
      test: [CMD-SHELL, "redis-cli ping | grep -q PONG"]
      interval: 2s
      start_period: 5m
    restart: unless-stopped

volumes:
  redis-data:
