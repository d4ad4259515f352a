"""The asset `maracluster_tsv`: new spectra clustered with the DB's representatives."""
