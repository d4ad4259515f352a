load_from:
  - grpc_server:
      host: { env: DAGSTER_CODE_HOST }
      port: { env: DAGSTER_CODE_PORT }
      location_name: spectrafuse
