"""The running node: who may call what, and what it tells its operator."""
