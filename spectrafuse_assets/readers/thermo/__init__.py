"""Thermo RAW files, through ThermoRawFileParser or the opentfraw library."""
