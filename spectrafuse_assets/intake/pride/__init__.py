"""The PRIDE Archive and its MSNet collection: finding new datasets, and fetching them."""
