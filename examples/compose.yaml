# Two brokers that share one shard: one leads, and the other takes over. See docs/cluster.md.
#   POSTGRES_PASSWORD=$(openssl rand -hex 16) FILA_BOOTSTRAP_APIKEY=$(openssl rand -hex 32) docker compose up
x-broker: &broker
  build: ..
  restart: unless-stopped
  depends_on:
    postgres:
      condition: service_healthy
  # The image's check asks whether a broker is ready, and a standby is not.
  healthcheck:
    disable: true

x-settings: &settings
  FILA_STORE_URL: postgres://fila:${POSTGRES_PASSWORD:?}@postgres/fila
  FILA_BOOTSTRAP_APIKEY: ${FILA_BOOTSTRAP_APIKEY:?}

services:
  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: fila
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--username", "fila"]
      interval: 2s
      retries: 30

  # These addresses suit clients on the host. For clients in this network, advertise fila-1:5555 and fila-2:5555.
  fila-1:
    <<: *broker
    environment:
      <<: *settings
      FILA_ADVERTISE_ADDR: 127.0.0.1:5555
    ports:
      - 127.0.0.1:5555:5555

  fila-2:
    <<: *broker
    environment:
      <<: *settings
      FILA_ADVERTISE_ADDR: 127.0.0.1:5556
    ports:
      - 127.0.0.1:5556:5555

volumes:
  postgres:
