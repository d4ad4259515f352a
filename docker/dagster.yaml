storage:
  postgres:
    postgres_db:
      hostname: { env: POSTGRES_HOST }
      port: { env: POSTGRES_PORT }
      # Named, since SQLAlchemy 2.1 would choose a driver that Dagster does not install.
      scheme: postgresql+psycopg2
      db_name: dagster
      username: dagster
      password: { env: POSTGRES_PASSWORD }

# On the data volume, so that the webserver can show what a run has printed.
local_artifact_storage:
  module: dagster._core.storage.root
  class: LocalArtifactStorage
  config:
    base_dir: { env: DAGSTER_STORAGE_DIR }

compute_logs:
  module: dagster._core.storage.local_compute_log_manager
  class: LocalComputeLogManager
  config:
    base_dir: { env: DAGSTER_STORAGE_DIR }

# A run uses every core, and one that loses the race to commit has to cluster again.
concurrency:
  runs:
    max_concurrent_runs: 1

# Fails a run that never starts, which would otherwise hold the queue.
run_monitoring:
  enabled: true

# Else every event of a run is printed, as a DEBUG line.
python_logs:
  python_log_level: INFO

retention:
  sensor:
    purge_after_days:
      skipped: 30

telemetry:
  enabled: false

nux:
  enabled: false
