"""Noisy-max variables whose tables are too large to write out."""

import itertools

import numpy as np
import pytest

from ccbnet_secure import errors
from ccbnet_secure._core.model.changes import count_changes
from ccbnet_secure._core.model.network import gate_of
from ccbnet_secure._files.formats import parse_model
from ccbnet_secure._files.formats.bif_writer import to_bif
from tests.support import random_network, simulate

GRADES = ("severe", "mild", "none")
PRIOR, LEAK = np.array([0.1, 0.9]), np.array([0.01, 0.02, 0.97])


def effects(count):
    rng = np.random.default_rng(count)
    return rng.dirichlet([1, 1, 4], count)


def text_of(row):
    return " ".join(map(repr, row.tolist()))


def xdsl(count):
    cause = '<cpt id="C{}"><state id="on"/><state id="off"/><probabilities>0.1 0.9</probabilities>'
    return (
        f"<smile><nodes>{''.join(cause.format(n) + '</cpt>' for n in range(count))}"
        f'<noisymax id="Alarm">{"".join(f"<state id={grade!r}/>" for grade in GRADES)}'
        f"<parents>{' '.join(f'C{n}' for n in range(count))}</parents>"
        f"<strengths>{'0 1 ' * count}</strengths>"
        f"<parameters>{''.join(text_of(e) + ' 0 0 1 ' for e in effects(count))}{text_of(LEAK)}"
        "</parameters></noisymax></nodes></smile>"
    )


def bif(count):
    """Its states run from weakest to strongest, and its parents are declared in another order."""
    text = "variable Alarm { type discrete [3] { none, mild, severe }; }\n"
    for n in reversed(range(count)):
        text += f"variable C{n} {{ type discrete [2] {{ off, on }}; }}\n"
        text += f"probability (C{n}) {{ table 0.9 0.1; }}\n"
    text += f"probability (Alarm | {', '.join(f'C{n}' for n in range(count))}) {{\n"
    text += "property function max;\n"
    for n, row in [*enumerate(effects(count)), (None, LEAK)]:
        labels = ", ".join("on" if at == n else "off" for at in range(count))
        text += f"({labels}) {text_of(row[::-1])};\n"
    return text + "}"


def alarm(count, chances):
    """From the definition: the alarm is at most a grade if each effect is."""
    at_most = np.cumsum(LEAK[::-1])
    for n, effect in enumerate(effects(count)):
        chance = chances.get(n, PRIOR[0])
        at_most *= chance * np.cumsum(effect[::-1]) + 1 - chance
    return dict(zip(GRADES[::-1], np.diff(at_most, prepend=0), strict=True))


def model(count, form=xdsl):
    return parse_model(form(count), "plant")[1]


@pytest.mark.filterwarnings("ignore:.*leak")
@pytest.mark.parametrize(("form", "count"), [(xdsl, 5), (xdsl, 24), (xdsl, 70), (bif, 30)])
def test_answers_follow_the_definition(form, count):
    network = model(count, form)
    assert sum(table.values.size for table in network.tables.values()) < 25 * count
    federation = simulate({"plant": network})
    found = federation.marginals("plant", "Alarm", {"C1": "on", "C3": "off"})["Alarm"]
    assert found == pytest.approx(alarm(count, {1: 1, 3: 0}), abs=1e-9)
    for grade in GRADES:
        expected = PRIOR[0] * alarm(count, {2: 1})[grade] / alarm(count, {})[grade]
        found = federation.query("plant", "C2", {"Alarm": grade}).to_dict()["on",]
        assert found == pytest.approx(expected, abs=1e-9)


def test_steps_are_never_named_granted_or_matched():
    other = parse_model(xdsl(24).replace('"C', '"D').replace("C0 ", "D0 ").replace(" C", " D"), "")
    shop = parse_model(to_bif(other[1]).replace("variable Alarm", "variable Bell"
        ).replace("probability ( Alarm", "probability ( Bell"), "shop")[1]  # fmt: skip
    assert {"Bell", "Alarm (noisy-max step 1)"} < shop.states.keys()
    federation = simulate({"plant": model(24), "shop": shop}, expose="all")
    with federation._driver.pinned("plant") as (_, prepared):
        assert prepared.links["shop"].common == ()
        assert sum(bool(gate_of(entry.name)) for entry in prepared.directory.values()) == 23
    assert not any(map(gate_of, federation._names("plant").states))
    with pytest.raises(errors.UnknownNameError) as caught:
        federation.query("plant", "Alarm (noisy-max step 3)")
    assert str(caught.value).count("noisy-max") == 1


def test_a_cause_can_be_shared_and_the_gate_cannot():
    states = {"C0": ("on", "off"), "Alarm": GRADES}
    shop = random_network({"C0": [], "Alarm": []}, 1, states)
    models = {"plant": model(24), "shop": shop}
    with pytest.raises(errors.TooLargeError, match=r"share 'Alarm' with shop.*noisy-max"):
        simulate(models)
    federation = simulate(models, shareable={"plant": {"C0": "shop"}})
    mean = np.sqrt(PRIOR * shop.tables["C0"].values)
    expected = alarm(24, {0: mean[0] / mean.sum()})
    assert federation.marginals("plant", "Alarm")["Alarm"] == pytest.approx(expected, abs=1e-9)


def test_a_gate_is_coarsened_and_counted_as_one_variable():
    federation = simulate({"plant": model(24)}, coarsen={"plant": {"Alarm": 2.0}})
    with federation._driver.pinned("plant") as (_, prepared):
        rounded = prepared.own.network
    for name, (exact, table) in zip(
        rounded.tables, zip(model(24).tables.values(), rounded.tables.values(), strict=True),
        strict=True,
    ):  # fmt: skip
        assert np.array_equal(exact.values, table.values) == name.startswith("C")
    assert count_changes(model(24), rounded) == 1


def test_gates_stay_whole_while_all_fit():
    network = model(12)
    assert network.tables["Alarm"].values.shape == (3, *itertools.repeat(2, 12))


@pytest.mark.parametrize("count", [2, 30])
def test_a_noisy_or_in_a_netica_equation(count):
    names = [f"C{n}" for n in range(count)]
    orders = ["states = (yes, no); probs = (.1, .9);", "states = (Off, On); probs = (.9, .1);"]
    text = "".join(f"node C{n} {{ {orders[n % 2]} }};" for n in range(count))
    call = ",\\n".join(f"C{n}, {0.5 / (n + 1)}" for n in reversed(range(count)))
    text += f"""node E {{ states = (false, true); parents = ({", ".join(names)});
        equation = "P (E | {", ".join(names)}) = NoisyOrDist (E, 0.01, {call})"; }};"""
    federation = simulate({"plant": parse_model(f"bnet N {{ {text} }};", "")[1]})
    never = 0.99 * 0.75 * np.prod([1 - 0.05 / (n + 1) for n in range(count) if n != 1])
    assert federation.query("plant", "E", {"C1": "On"}).probabilities[0] == pytest.approx(never)
    with pytest.raises(errors.ModelError, match="to have the states true and false"):
        parse_model(f"bnet N {{ {text.replace('yes', 'wet')} }};", "")
