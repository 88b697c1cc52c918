"""Attacks that work from one party's view alone. To add one, subclass `Attack`."""

from attacks.interface import Attack, Attacker, Disclosure, Estimate, Miss, Outcome

__all__ = ["Attack", "Attacker", "Disclosure", "Estimate", "Miss", "Outcome"]
