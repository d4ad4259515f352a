"""Where datasets come from: paths, the inbox and PRIDE."""
