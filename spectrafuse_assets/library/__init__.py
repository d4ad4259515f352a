"""What is made from the DB: MSP, exports, look-up, search and the report."""
