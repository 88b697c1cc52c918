"""What a node stores: its set-ups, its charges and its record of queries."""
