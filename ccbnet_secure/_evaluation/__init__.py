"""Internal: the splits, baselines and metrics of the CCBNet paper."""
