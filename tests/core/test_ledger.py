"""The rule that every ledger applies."""

from ccbnet_secure._core.ledger import MemoryLedger
from ccbnet_secure.roles import Charge


def test_charges_on_one_account_add_up_and_are_booked_together_or_not_at_all():
    ledger = MemoryLedger()
    assert not ledger.charge("b", [Charge("t", 2, 3), Charge("u", 1, 3), Charge("t", 2, 3)])
    assert ledger.spent() == []
    assert ledger.charge("b", [Charge("t", 2, 3), Charge("t", 1, 3)])
    assert ledger.spent() == [("b", "t", 3)]


def test_a_charge_with_a_window_passes():
    now = [0.0]
    ledger, charge = MemoryLedger(lambda: now[0]), [Charge("rate", 1, 1, 60.0)]
    assert ledger.charge("b", charge)
    assert not ledger.charge("b", charge)
    now[0] = 60.0
    assert ledger.charge("b", charge)
    assert ledger.spent() == []
