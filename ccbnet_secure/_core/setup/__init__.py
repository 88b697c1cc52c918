"""Set-up: members find their common variables, and agree on handles, weights and grants."""
