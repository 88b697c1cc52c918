"""Everything that is read from or written to a file, apart from a node's own state."""
