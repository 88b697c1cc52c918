"""Internal: the `ccbnet` command."""
