"""Internal: the drivers that run role machines, and what they store."""
