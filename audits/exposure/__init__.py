"""Internal: `ccbnet-audit exposure`, which calculates what answers tell of the tables."""
