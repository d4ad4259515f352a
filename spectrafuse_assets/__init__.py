"""SpectraFuse clusters tandem mass spectra into a growing database."""

__version__ = "0.1.0"
