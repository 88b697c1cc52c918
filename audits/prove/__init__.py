"""Internal: runs the real roles on symbols, and shows each view simulatable.

See docs/explanation/proof.md.
"""
