"""Internal: PSI, CKKS, handles, sharing and ring arithmetic. No Bayesian networks."""
