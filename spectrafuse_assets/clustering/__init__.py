"""MaRaCluster's method: arrays in, arrays out."""
