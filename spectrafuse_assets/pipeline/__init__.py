"""The steps behind the assets, free of Dagster."""
