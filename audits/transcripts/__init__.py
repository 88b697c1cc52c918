"""Internal: `ccbnet-audit transcript`, which checks and attacks recorded views."""
