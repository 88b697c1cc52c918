"""Internal: the subcommands of `ccbnet-audit`."""
