"""Search engines' result files, read into one table of PSMs without peaks."""
