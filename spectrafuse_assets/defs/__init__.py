"""Dagster assets, checks, jobs, resources and sensors: the only code that imports dagster."""
