"""The one-process driver, the Python interface on it, and what it has in common with nodes."""
