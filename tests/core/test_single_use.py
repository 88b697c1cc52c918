"""No copy of a state, and no second class of one name, gets past the guards of the first."""

import copy
import pickle

import attrs
import pytest

from ccbnet_secure import errors, roles
from ccbnet_secure._core import host
from ccbnet_secure._core.protocol.single_use import SingleUse
from ccbnet_secure._core.sealed import holder
from ccbnet_secure._core.setup import member
from tests.support import example_models, simulate


@pytest.fixture(scope="module")
def steps():
    """The arguments of every transition in one set-up and one query."""
    seen, advance = [], host.advance
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(host, "advance", lambda *step: seen.append(step) or advance(*step))
        simulate(example_models()).query("fab", "Overlay")
    return seen


def test_no_copy_of_any_spent_state_runs_again(steps):
    assert len(steps) > 50
    for state, inbox, local in steps:
        with pytest.raises(errors.StateReusedError):
            roles.advance(copy.copy(state), inbox, local)


@pytest.mark.parametrize(
    "kind", [holder.AwaitingKeyPart, holder.AwaitingInputs, member.AwaitingOffers]
)
def test_a_state_built_anew_around_a_used_secret_does_not_run(steps, kind):
    state, inbox, local = next(step for step in steps if type(step[0]) is kind)
    with pytest.raises(errors.StateReusedError):
        roles.advance(attrs.evolve(state), inbox, local)


def test_without_the_guard_the_same_masks_would_serve_twice(monkeypatch):
    monkeypatch.setattr(SingleUse, "take", lambda self: self._left[0])
    seen, advance = [], host.advance
    monkeypatch.setattr(host, "advance", lambda *step: seen.append(step) or advance(*step))
    simulate(example_models()).query("fab", "Overlay")
    state, *rest = next(s for s in seen if type(s[0]) is holder.AwaitingInputs and s[0].seat.first)
    first, second = (advance(attrs.evolve(state), *rest).send[0][1].data for _ in range(2))
    assert first == second


def test_a_secret_is_not_duplicated_by_a_deep_copy_or_a_pickle():
    secret = SingleUse(b"seed")
    twin = copy.deepcopy([secret])[0]
    with pytest.raises(errors.StateReusedError):
        pickle.dumps(secret)
    assert secret.take() == b"seed"
    with pytest.raises(errors.StateReusedError):
        twin.take()


def test_a_second_message_class_of_one_name_is_refused():
    with pytest.raises(errors.ConfigError, match="rename"):

        class Plan(roles.Message, frozen=True):
            x: int
