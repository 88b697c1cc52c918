"""Internal: an audit's results for people and for machines."""
