"""An asker cannot park a coarse answer on a boundary, where repeats would measure a secret."""

from fractions import Fraction

import pytest

from ccbnet_secure._core.protocol.approval import Rounding
from ccbnet_secure._core.sealed import messages as m
from ccbnet_secure._core.sealed.program import program_for
from tests.crypto.shares import evaluate
from tests.sealed.models import network
from tests.support import simulate

NUDGE = Fraction(1, 2**44)
# What one who took the only offset for 1 would share, to sit on each kind of boundary.
HALF, EDGE = Fraction(1, 2), Fraction(1, 2**33) * (1 + Fraction(1, 2**24))
PARKED = {
    "digits": (Rounding(digits=0), [HALF - 2 * NUDGE, HALF + 2 * NUDGE]),
    "most-probable": (Rounding(most_probable=True), [HALF - NUDGE, HALF + NUDGE]),
    "range": (Rounding(digits=1), [EDGE, EDGE]),
}


@pytest.mark.parametrize("kind", PARKED)
@pytest.mark.parametrize("offset", [1, Fraction(7, 10)], ids=["control", "secret"])
def test_repeats_vary_only_if_the_asker_knows_the_offset(kind, offset):
    rounding, joint = PARKED[kind]
    layout = m.Layout({"a": m.Part((("t",), ()), ())}, ("t",), {"t": 2})
    program = program_for(m.Recipe(layout, ((0, 1),), m.Bounds(0, (), 0, 32), rounding))
    one, third = 2**program.formats.leftovers.fraction, Fraction(1, 3)
    # The detour through a third makes the products inexact.
    leftovers = [int(value * Fraction(3, 2) * one) for value in joint] + [int(2 * third * one) + 1]
    own = leftovers, [int(offset * 2**program.formats.slices.fraction)], [1, 1, 1, 0]
    if kind == "range":
        leftovers[0] -= 1
    secrets = dict(zip(program.inputs["a"], own, strict=True))
    outcomes = {tuple(evaluate(program.result, secrets, seed)) for seed in range(24)}
    assert (len(outcomes) > 1) == (offset == 1)


def test_an_owners_offset_lasts_until_it_renews():
    models = {party: network(X=("", [0.3, 0.7])) for party in ("fab", "vendor")}
    question = {"id": "q", "asker": "fab", "targets": ["X"], "digits": 1}
    federation = simulate(models, questions=[question])

    def offset():
        driver = federation._driver
        return driver.hosts["vendor"].prepared[driver.epoch].questions[0].offset

    first = offset()
    federation.join("third", network(Y=("", [0.5, 0.5])))
    assert 0 < first == offset() < 1
    federation.approve("vendor", "q")
    assert offset() != first
