"""What is made from a round: published tables, MSP, exports, search and coverage."""
