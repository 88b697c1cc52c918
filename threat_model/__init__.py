"""The threat model as data. Tests check it, and the manual takes its tables from it."""

from threat_model.declared import LEAKS, Leak, leaks
from threat_model.defences import DEFENCES, Defence
from threat_model.remedies import REMEDIES
from threat_model.scope import ADVERSARY, ASSETS, OUT_OF_SCOPE, PROMISES, Promise

__all__ = [
    "ADVERSARY",
    "ASSETS",
    "DEFENCES",
    "LEAKS",
    "OUT_OF_SCOPE",
    "PROMISES",
    "REMEDIES",
    "Defence",
    "Leak",
    "Promise",
    "leaks",
]
