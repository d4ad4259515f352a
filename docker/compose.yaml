name: spectrafuse

x-spectrafuse: &spectrafuse
  image: spectrafuse
  # The image is built here, by the `code` service. No registry has it.
  pull_policy: never
  init: true
  restart: unless-stopped
  # SPECTRAFUSE_* settings go in this file, beside the password.
  env_file:
    - path: .env
      required: false
  environment:
    DAGSTER_CODE_HOST: code
    DAGSTER_CODE_PORT: "4000"
    SPECTRAFUSE_EXPLORER_URL: ${SPECTRAFUSE_EXPLORER_URL:-http://127.0.0.1:${EXPLORER_PORT:-3001}}
    POSTGRES_HOST: postgres
    POSTGRES_PORT: "5432"
    POSTGRES_PASSWORD: &password ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in docker/.env}
  volumes:
    - data:/data
    - ${INBOX_DIR:-./inbox}:/inbox:ro

x-healthcheck: &healthcheck
  interval: 30s
  timeout: 30s
  retries: 5
  start_period: 2m

services:
  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_DB: dagster
      POSTGRES_USER: dagster
      POSTGRES_PASSWORD: *password
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      <<: *healthcheck
      # Over TCP, which opens only when the database has been initialised.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, dagster]

  # Sensors and runs execute here, where both the webserver and the daemon can reach and stop them.
  code:
    <<: *spectrafuse
    build:
      context: ..
      dockerfile: docker/Dockerfile
    command:
      - sh
      - -c
      - >-
        python prepare.py &&
        exec dagster api grpc --host 0.0.0.0 --port 4000
        --module-name spectrafuse_assets.definitions
    depends_on:
      postgres: { condition: service_healthy }
    healthcheck:
      <<: *healthcheck
      test: [CMD, dagster, api, grpc-health-check, --host, 127.0.0.1, --port, "4000"]

  webserver:
    <<: *spectrafuse
    command: [dagster-webserver, --host, 0.0.0.0, --port, "3000", --workspace, workspace.yaml]
    # The UI has no login. Reach it from elsewhere through SSH, or a proxy that has one.
    ports:
      - 127.0.0.1:${UI_PORT:-3000}:3000
    depends_on:
      code: { condition: service_healthy }
    healthcheck:
      <<: *healthcheck
      test:
        - CMD
        - python
        - -c
        - from urllib.request import urlopen; urlopen("http://127.0.0.1:3000/server_info")

  # The explorer and the report. It only reads, and so gets neither the password nor the inbox.
  explorer:
    <<: *spectrafuse
    command: [spectrafuse, explore, --host, 0.0.0.0, --port, "3001"]
    env_file: []
    environment: {}
    volumes:
      - data:/data:ro
    ports:
      - 127.0.0.1:${EXPLORER_PORT:-3001}:3001
    depends_on:
      code: { condition: service_healthy }
    healthcheck:
      <<: *healthcheck
      test:
        - CMD
        - python
        - -c
        - from urllib.request import urlopen; urlopen("http://127.0.0.1:3001/report.html")

  daemon:
    <<: *spectrafuse
    command: [dagster-daemon, run, --workspace, workspace.yaml]
    depends_on:
      code: { condition: service_healthy }
    healthcheck:
      <<: *healthcheck
      test: [CMD, dagster-daemon, liveness-check]

  # With `--profile dask`, and SPECTRAFUSE_SCHEDULER=tcp://dask-scheduler:8786 in .env.
  dask-scheduler:
    <<: *spectrafuse
    profiles: [dask]
    command: [dask, scheduler, --host, 0.0.0.0, --port, "8786", --no-dashboard]
    healthcheck:
      <<: *healthcheck
      test: [CMD, python, -c, "import socket; socket.create_connection(('127.0.0.1', 8786))"]

  dask-worker:
    <<: *spectrafuse
    profiles: [dask]
    command:
      - dask
      - worker
      - tcp://dask-scheduler:8786
      - --host=0.0.0.0
      - --worker-port=8788
      - --nthreads=1
      # By default a worker gets only its share of the memory, and is killed above it.
      - --memory-limit=0
      - --no-dashboard
    deploy:
      replicas: ${DASK_WORKERS:-2}
    depends_on:
      dask-scheduler: { condition: service_healthy }
    healthcheck:
      <<: *healthcheck
      test: [CMD, python, -c, "import socket; socket.create_connection(('127.0.0.1', 8788))"]

volumes:
  data:
  postgres:
