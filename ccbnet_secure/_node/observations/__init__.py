"""A node's keyed observations: from its file, and from `ccbnet observe`."""
