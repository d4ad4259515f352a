"""File layouts, table schemas and identifiers."""
