"""Internal: the functions that `audits` exports."""
