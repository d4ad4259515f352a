"""PSM Parquet files: QPX, its quantms.io ancestors and MSNet."""
