"""Attacks that work from one party's view alone. To add one, subclass `Attack`.

Public are the names below. `ATTACKS` run by default, and `FURTHER_ATTACKS` when named.
"""

from attacks.aggregate_splitting import AggregateSplitting
from attacks.cabn_inversion import CabnInversion
from attacks.interface import Attack, Attacker, Disclosure, Estimate, Miss, Outcome
from attacks.joint_query import JointQuery
from attacks.keys import Bystander, KeyExistence
from attacks.leftover_reading import LeftoverReading
from attacks.name_probing import NameProbing
from attacks.normaliser_inversion import NormaliserInversion
from attacks.parent_fixing import ParentFixing
from attacks.row_reading import RowReading
from attacks.share_harvest import ShareHarvest
from attacks.steering import ModelSteering
from attacks.table_fitting import TableFitting
from ccbnet_secure._core.protocol.question import Question

__all__ = [
    "ATTACKS",
    "FURTHER_ATTACKS",
    "Attack",
    "Attacker",
    "Disclosure",
    "Estimate",
    "Miss",
    "Outcome",
    "Question",
]

_DEFAULT: tuple[type[Attack], ...] = (
    CabnInversion,
    ParentFixing,
    ShareHarvest,
    NormaliserInversion,
    JointQuery,
    LeftoverReading,
    NameProbing,
    ModelSteering,
    RowReading,
    KeyExistence,
)
ATTACKS = {attack.id: attack for attack in _DEFAULT}
"""The attacks that an audit runs by default, by their ids."""
FURTHER_ATTACKS: dict[str, type[Attack]] = {
    attack.id: attack for attack in (AggregateSplitting, Bystander, TableFitting)
}
"""The attacks that an audit runs only if you name them, by their ids."""
