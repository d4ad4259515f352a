"""Readers of the inputs. Each yields Arrow batches of `formats.schemas.SPECTRA`."""
