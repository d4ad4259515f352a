"""`tune`: how clustering would do at each cut, judged by the identifications."""
