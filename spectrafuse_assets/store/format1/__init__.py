"""Output folders of format 1: reading them as they are, and migrating them."""
