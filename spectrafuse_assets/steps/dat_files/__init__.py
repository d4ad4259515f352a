"""The asset `dat_files`: every row read once, and stored, binned or rejected."""
