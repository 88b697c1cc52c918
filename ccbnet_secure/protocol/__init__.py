"""Internal: messages, role state machines, policies and views. No I/O and no clock."""
