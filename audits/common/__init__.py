"""Internal: what several audits use."""
