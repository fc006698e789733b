# The whole platform on one machine: `docker compose up`. See docs/operator/operating.md.
name: twosettle

x-platform: &platform
  image: ${TWOSETTLE_IMAGE:-twosettle:local}
  pull_policy: never # `secrets` builds it.
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  volumes: ["database-password:/run/database:ro", "secrets-key:/run/secrets-key:ro"]
  environment:
    TWOSETTLE_DATABASE_URL: postgresql://twosettle@postgres/twosettle
    TWOSETTLE_DATABASE_PASSWORD_FILE: /run/database/password
    TWOSETTLE_SECRETS_KEY_FILE: /run/secrets-key/key
    TWOSETTLE_KAFKA_BOOTSTRAP: kafka:19092
    TWOSETTLE_KAFKA_PARTITIONS: ${TWOSETTLE_KAFKA_PARTITIONS:-}
    TWOSETTLE_KAFKA_RETENTION_DAYS: ${TWOSETTLE_KAFKA_RETENTION_DAYS:-}
    TWOSETTLE_RETENTION_DAYS: ${TWOSETTLE_RETENTION_DAYS:-}
    TWOSETTLE_LOG_LEVEL: ${TWOSETTLE_LOG_LEVEL:-}
    TWOSETTLE_REQUESTS_PER_SECOND: ${TWOSETTLE_REQUESTS_PER_SECOND:-}

x-server: &server
  <<: *platform
  restart: unless-stopped
  stop_grace_period: 30s
  depends_on:
    init: { condition: service_completed_successfully }
  healthcheck:
    # The image has no curl, and bash starts far quicker than Python.
    test:
      - CMD
      - bash
      - -c
      - exec 3<>/dev/tcp/127.0.0.1/8080 && printf 'GET /readyz HTTP/1.0\r\n\r\n' >&3 && [[ $$(cat <&3) == HTTP/1.?" 200"* ]]
    interval: 3s
    timeout: 15s
    retries: 10
    start_period: 3m

# When the cores are all busy, as after a large gate, these give way to bids and readings.
x-after-the-gate: &after-the-gate
  <<: *server
  cpu_shares: 110

services:
  # At the first start, makes the database's password and the key of the store's secrets.
  # PostgreSQL never mounts that key, so no copy of its data holds it.
  secrets:
    <<: *platform
    build:
      context: .
      dockerfile: deploy/Dockerfile
      args:
        PYTHON_IMAGE: ${TWOSETTLE_PYTHON_IMAGE:-python:3.11-slim}
    pull_policy: build
    network_mode: none
    volumes: ["database-password:/run/database", "secrets-key:/run/secrets-key"]
    command:
      - sh
      - -ec
      - |
        for file in /run/database/password /run/secrets-key/key; do
          test -s $$file || python -c 'import secrets; print(secrets.token_hex(32))' >$$file
        done
        chmod 600 /run/secrets-key/key
        sync

  postgres:
    image: ${TWOSETTLE_POSTGRES_IMAGE:-postgres:15}
    restart: unless-stopped
    stop_grace_period: 30s
    shm_size: 256m
    # Each process may open 25 connections.
    command: [postgres, -c, max_connections=300]
    depends_on:
      secrets: { condition: service_completed_successfully }
    environment:
      # From version 18 the image has another default, and refuses a volume at this path without it.
      PGDATA: /var/lib/postgresql/data
      POSTGRES_USER: twosettle
      POSTGRES_PASSWORD_FILE: /run/database/password
    volumes: ["postgres:/var/lib/postgresql/data", "database-password:/run/database:ro"]
    healthcheck:
      # By TCP, since the server that sets up a new volume listens only on its socket.
      test: [CMD, pg_isready, --quiet, --host=127.0.0.1, --username=twosettle]
      interval: 3s
      retries: 10
      start_period: 3m

  kafka:
    image: ${TWOSETTLE_KAFKA_IMAGE:-apache/kafka:4.1.1}
    restart: unless-stopped
    stop_grace_period: 30s
    ports: ["127.0.0.1:${TWOSETTLE_KAFKA_PORT:-9092}:9092"]
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: HOST://:9092,INSIDE://:19092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: HOST://127.0.0.1:${TWOSETTLE_KAFKA_PORT:-9092},INSIDE://kafka:19092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,INSIDE:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
      KAFKA_OFFSETS_TOPIC_NUM_PARTITIONS: 3
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      # With no second broker, only the disk keeps an acknowledged record through a power cut.
      KAFKA_LOG_FLUSH_INTERVAL_MESSAGES: 1
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      # The broker opens this port once it can serve. Kafka's own tools would start a JVM each time.
      test: [CMD, bash, -c, "exec 3<>/dev/tcp/127.0.0.1/19092"]
      interval: 3s
      retries: 10
      start_period: 3m

  # Makes or upgrades the tables and the topics, and writes the first operator's key.
  init:
    <<: *platform
    command: [twosettle, init, --key-file, operator.key]
    volumes: ["database-password:/run/database:ro", "secrets-key:/run/secrets-key:ro", "operator-key:/var/lib/twosettle"]
    depends_on:
      postgres: { condition: service_healthy }
      kafka: { condition: service_healthy }

  api:
    <<: *server
    command: [twosettle, serve, --host, 0.0.0.0, --watch, /inbox]
    ports: ["127.0.0.1:${TWOSETTLE_PORT:-8080}:8080"]
    volumes:
      - database-password:/run/database:ro
      - secrets-key:/run/secrets-key:ro
      - operator-key:/var/lib/twosettle
      - ${TWOSETTLE_INBOX:-./inbox}:/inbox:ro

  intake:
    <<: *server
    command: [twosettle, worker, intake, --host, 0.0.0.0, --port, "8080"]

  clearing:
    <<: *after-the-gate
    command: [twosettle, worker, clearing, --host, 0.0.0.0, --port, "8080"]

  metering:
    <<: *server
    command: [twosettle, worker, metering, --host, 0.0.0.0, --port, "8080"]

  settlement:
    <<: *after-the-gate
    command: [twosettle, worker, settlement, --host, 0.0.0.0, --port, "8080"]

  ledger:
    <<: *after-the-gate
    command: [twosettle, worker, ledger, --host, 0.0.0.0, --port, "8080"]

  dispatch:
    <<: *server
    command: [twosettle, worker, dispatch, --host, 0.0.0.0, --port, "8080"]

volumes:
  database-password:
  operator-key:
  secrets-key:
  postgres:
  kafka:
