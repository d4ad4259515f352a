"""The field's notations: .dat, TSV, schemas, USIs, peptidoforms and fragments."""
