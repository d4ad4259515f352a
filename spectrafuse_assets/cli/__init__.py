"""The `spectrafuse` command."""
