"""Simulators: each makes up what one member receives, from its input, output and leakage alone.

Each protocol has a `leakage` function, which sees all true inputs and no message, and a `simulate`
function, which sees that leakage and no other member's input. The member's own roles run for real
against the made-up messages. See docs/explanation/verification.md.
"""
