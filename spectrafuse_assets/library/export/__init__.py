"""The library in formats that search engines load."""
