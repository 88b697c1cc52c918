"""How nodes agree to run a set-up, and switch to its result."""
