"""One module or folder for each asset, and the round that strings them together."""
