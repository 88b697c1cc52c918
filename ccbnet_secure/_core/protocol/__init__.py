"""What all roles have in common: messages, states, policies and views. No I/O and no clock."""
