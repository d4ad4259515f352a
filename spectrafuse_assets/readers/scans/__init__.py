"""Spectrum files without identifications: mzML, mzXML and MGF."""
