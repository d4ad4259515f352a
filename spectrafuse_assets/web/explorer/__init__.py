"""The explorer: a read-only site made from the store."""
