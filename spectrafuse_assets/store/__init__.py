"""Manifests, segments, stored spectra, the commit and migration."""
