"""Set intersection, handles, and arithmetic on shares. No Bayesian networks."""
