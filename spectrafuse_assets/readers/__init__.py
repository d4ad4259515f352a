"""A file in, Arrow batches out: PSM tables, search results, scans and SDRF. No network."""
