"""What nodes and the simulation have in common: from a user's names to the core, and back."""
