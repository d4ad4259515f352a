"""The output folder: stored spectra, the cluster DB and its rounds."""
