"""Looking after a DB: verify, rollback, compact, withdraw and recluster."""
