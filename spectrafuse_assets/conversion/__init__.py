"""`convert-to-qpx`: older PSM files and an SDRF, written as a QPX project."""
