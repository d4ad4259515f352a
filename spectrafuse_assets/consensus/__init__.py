"""Consensus spectra and quality figures of clusters: arrays in, arrays out."""
