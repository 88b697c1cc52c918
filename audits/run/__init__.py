"""Internal: `ccbnet-audit run`, which attacks a federation and scores what the attacks get."""
