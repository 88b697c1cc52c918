"""Federations whose queries take each way through the sealed roles, as `reach.py` checks."""

from functools import partial
from itertools import product
from typing import Any

import numpy as np
from attrs import evolve

from audits.common.models import federation as federation_of
from audits.common.models import model
from audits.prove.worlds import FailingSetUp, Query, Withdrawal, World
from ccbnet_secure._core.model.network import Network, Table, step_name
from ccbnet_secure._core.protocol.approval import Approval, Rounding
from ccbnet_secure._files.observation_file import KeyedRows
from ccbnet_secure._simulation.blueprint import Blueprint


def built_in(settings: Blueprint) -> list[World]:
    """The published profiles stop at their first query, so the first federation does for them."""
    worlds = [_pair, _changing, _defended, _four, _extremes, _approved, _combined, _lapsing]
    worlds += [
        _returning,
        _guarded,
        _metered,
        _batches,
        _no_dealer,
        _wide,
        _bulky,
        _crowd,
        _separate,
    ]
    chosen = worlds if settings.profile == "sealed" else worlds[:1]
    return [world(partial(federation_of, settings)) for world in chosen]


def _pair(federation: Any) -> World:
    models = {"fab": model("X3|B,A B5 A6 T|X"), "vendor": model("E|X X3|C C")}
    return World("two parties and a helper", [
        federation(models, expose={"fab": {"B": ["vendor"]}}, weights={"fab": 3.0}),
        Query("vendor", ["X"], {"E": "s1", "C": "s0"}, tampered=True),
        Query("fab", ["T"], {"B": "s2"}),
        Query("vendor", ["X"], {"C": "s1", "E": "s0"}),
        Query("fab", ["A"]),
    ])  # fmt: skip


def _four(federation: Any) -> World:
    """A cycle, three owners, a lost state, keys, soft evidence and coarse answers."""
    models = {
        "vendor": model("K3|Y X3|Y,V Y V M|V N"),
        "fab": model("Y|X,F G|F X3|G F U|Y W|U"),
        "lab": model("T|X,L X4|L L3 S|T", X=[0.0, 0.2, 0.3]),
        "buyer": model("Q|Y,P Y|P P R|Q"),
    }
    rows = {
        "vendor": KeyedRows(
            {"7": {"K": "s2", "M": "s0"}, "8": {"M": "s1"}}, ["M", "K", "N"], False
        ),
        "lab": {"7": {"X": "s1"}, "9": {"S": "s0"}, "10": {"X": "s3"}},
    }
    soft = {"U": {"s0": 0.2, "s1": 0.9}, "R": {"s0": 1.0, "s1": 0.5}, "G": {"s0": 0.3, "s1": 0.3}}
    return World("four parties", [
        federation(models, observations=rows, table_weights={"lab": {"X": 2.0}}),
        Query("lab", ["T", "F"], {"W": "s1", "K": "s0", "G": "s0"}),
        Query("lab", ["F", "T"], {"G": "s1", "K": "s2", "W": "s0"}),
        Query("buyer", ["Y", "X"], key="7"),
        Query("fab", ["W"], {"M": "s1"}, key="8"),
        Query("vendor", ["S"], {"X": "s2", "R": "s1"}, key="9"),
        Query("buyer", ["Q"], key="10"),
        Query("buyer", ["L"], {"Y": "s0"}, key="nobody's"),
        Query("buyer", ["T"], likelihood=soft),
        Query("buyer", ["S"], likelihood=dict(reversed(soft.items()))),
        Query("lab", ["Q"], likelihood={"Y": {"s0": 0.0, "s1": 1.0}, "N": {"s0": 0.5, "s1": 0.1}}),
        Query("lab", ["X"], {"R": "s0"}, rounding=Rounding(digits=2)),
        Query("fab", ["K", "Y"], {"S": "s1"}, rounding=Rounding(most_probable=True)),
        Query("buyer", ["N"], {"P": "s1"}, rounding=Rounding(digits=0)),
    ])  # fmt: skip


def _extremes(federation: Any) -> World:
    """Zeros, tiny entries, each kind of output, and a helper that holds."""
    models = {
        "fab": model("X E|X D|X Z|A A", X=[1e-30], E=[0.0, 0.5], D=[0.5, 0.0], Z=[0.0, 0.0]),
        "vendor": model("H|X X O|H J|O", X=[0.4], J=[1e-200, 1e-190]),
        "lab": model("X|L L I R U1|R", X=[0.0, 0.5], R=[1e-9]),
    }
    # Tables on either side of each step of an extent, and one whose least entry is in a lost state.
    least = [2.0 ** -(step + off) for step in (6, 12, 24, 48, 72, 96, 768) for off in (-0.5, 0.5)]
    tables = {name: [entry] for name, entry in zip("ABCDEFGHIJKLMN", least, strict=True)}
    deep = model(" ".join(tables) + " O|B,D P|O", **tables, O=[1.0, 0, 0, 0], P=[0.25, 0.0])
    even = model("Q4|R R S|R T|R", Q=[0.25] * 2, R=[0.5], S=[0.5] * 2, T=[0.3] * 2)
    even.tables["Q"].values[:] = 0.25
    lost = Table((), np.array([0.5, 0.5, 1e-20]))
    steps = {"fab": deep, "vendor": Network({"A": ("s0", "s1", "s2")}, {"A": lost}), "lab": even}
    faint = {"I": {"s0": 1e-40, "s1": 1e-41}}
    chain = model("A B|A C|B D|C E|D F|E G|F H|G I|H", B=[0.0, 0.5])  # for sums in two parts
    return World("extreme values", [
        federation(models, helpers=("notary",), committee=("lab", "notary", "fab")),
        Query("vendor", ["H"], {"E": "s0", "D": "s0"}),
        Query("fab", ["X"], {"J": "s0"}),
        Query("lab", ["O"], {"Z": "s0"}),
        Query("fab", ["I"], likelihood=faint),
        Query("vendor", ["I"], likelihood=faint, rounding=Rounding(most_probable=True)),
        Query("lab", ["I"], likelihood=faint, precision=2000),
        Query("vendor", ["L"], {"X": "s0"}),
        Query("fab", ["H"]),
        Query("vendor", ["I"], {"J": "s0"}),
        Query("fab", ["U", "R"]),
        federation(steps),
        federation({"fab": chain, "lab": model("A")}),
        Query("fab", ["A"], likelihood=dict.fromkeys("BCDEFGHI", faint["I"]), precision=1100),
    ])  # fmt: skip


def _defended(federation: Any) -> World:
    models = {
        "fab": model("X|A A Z|C C", Z=[0.0, 0.0]),
        "vendor": model("E|X X"),
        "lab": model("L|X X"),
        "buyer": model("P"),
    }
    strange = Network({"X": ("low", "high")}, {"X": Table((), np.array([0.5, 0.5]))})
    return World("refusals", [
        federation(models, "answer-budget=2", "blur=0.2"),
        Query("buyer", ["E"], {"Z": "s0"}),
        Query("buyer", ["X"], {"L": "s1"}),
        Query("buyer", ["X"]),
        Query("lab", ["X", "E"]),
        Query("vendor", ["A"]),
        federation(models, "min-owners=2", "rate-limit=1", "blur=0.2"),
        Query("vendor", ["L"], {"X": "s0"}),
        Query("buyer", ["X"], {"E": "s1"}),
        Query("buyer", ["X"], {"E": "s0"}),
        Query("vendor", ["X"]),
        Query("fab", ["E"], likelihood={"X": {"s0": 1.0, "s1": 0.0}}),
        Query("buyer", ["E"], likelihood={"X": {"s0": 1.0, "s1": 0.0}}),
        Withdrawal("lab", federation(models, expose=None)),
        Query("buyer", ["P"], {"L": "s0"}),
        Withdrawal("fab", federation(models, shareable={"fab": {"X": ["lab"]}})),
        Query("buyer", ["P"]),
        FailingSetUp(federation(models | {"buyer": strange}), "StateMismatchError"),
    ])  # fmt: skip


def _approved(federation: Any) -> World:
    """Approved questions, consent, and two different variables of one name."""
    models = {
        "fab": model("T|X X3|A A"),
        "vendor": model("E3|X X3 K|X A"),
        "lab": model("L|X X3"),
        "buyer": model("P"),
    }
    questions = (
        Approval("risk", "fab", ("T",), ("A", "E", "L"), keyed=True, rounding=Rounding(digits=2)),
        Approval("state", "buyer", ("X",), ("E",), rounding=Rounding(most_probable=True)),
        Approval("own", "buyer", ("P",)),
    )
    too_wide = (evolve(questions[0], max_values=1.0),)
    shareable = {"vendor": {"X": ["lab", "fab"]}, "buyer": {}}
    grants = {
        "vendor": {"E": ["fab", "buyer"], "X": ["buyer"], "A": ["fab", "lab"]},
        "lab": {"L": ["fab"], "X": ["buyer"]},
        "fab": {"X": ["buyer"], "A": ["lab"]},
    }
    settings = {
        "questions": questions,
        "shareable": shareable,
        "expose": grants,
        "observations": {"vendor": {"7": {"K": "s1"}}, "fab": {"7": {"X": "s1"}}},
    }
    state = Query("buyer", ["X"])
    return World("approved questions", [
        federation(models, "approved-only", **settings),
        Query("fab", ["T"], {"E": "s2", "A": "s0"}, key="7"),
        Query("fab", ["T"], {"L": "s1"}),
        Query("buyer", ["X"], {"E": "s0"}),
        state,
        Query("buyer", ["P"]),
        evolve(state, evidence={"P": "s0"}),  # each of these misses the question in one way
        evolve(state, key="7"),
        evolve(state, rounding=Rounding(digits=1)),
        evolve(state, precision=8),
        evolve(state, likelihood={"P": {"s0": 0.2, "s1": 0.9}}),
        Query("fab", ["X"], {"E": "s1"}),
        federation(models, **settings, budgets={"vendor": {"fab": 1}}),
        Query("fab", ["T"]),
        Query("fab", ["A"], {"E": "s1"}),
        Query("fab", ["A"], {"E": "s0"}),
        FailingSetUp(federation(models, **settings | {"questions": too_wide}), "QuestionError"),
        FailingSetUp(federation(models, shareable={"lab": {"X": ["fab"]}}), "ConsentError"),
    ])  # fmt: skip


def _combined(federation: Any) -> World:
    """Each defence with each way to ask. The vendor's zeros are in tables that no answer needs."""
    models = {"fab": model("T U|T"), "vendor": model("K E|K V|T T", E=[1.0, 0.0])}
    question = Approval("q", "fab", ("U",), ("E", "T"), True, Rounding(digits=1), precision=8)
    settings = {"questions": (question,), "observations": {"vendor": {"7": {"K": "s0"}}}}
    ways = [Query("fab", ["T"], {"E": "s1"}, key) for key in (None, "7")]
    ways += [evolve(way, likelihood={"U": {"s0": 0.2, "s1": 0.9}}) for way in ways]
    ways += [Query("fab", ["U"], {"E": "s1", "T": "s0"}, key) for key in (None, "7")]
    # Four limits at once that admit all, then each refusing defence alone.
    loose = "answer-budget=9", "rate-limit=9", "min-owners=2", "blur=0.2"
    steps = [federation(models, *loose, **settings), *ways]
    for defence in "answer-budget=0", "rate-limit=0", "min-owners=3", "approved-only":
        steps += [federation(models, defence, **settings), *ways]
    asks_child = evolve(question, targets=("V",))  # a whole family, with co-owned evidence
    for defence in "rate-limit=0", "min-owners=2":
        steps += [federation(models, defence, **settings | {"questions": (asks_child,)})]
        steps += [Query("fab", ["V"], key="7")]
    return World("combined features", steps)


def _lapsing(federation: Any) -> World:
    """The asker changes one more part of its input at each set-up, and is renewed at the end."""
    models = {"fab": model("X|A A"), "vendor": model("X")}
    question = Approval("q", "fab", ("A", "X"), keyed=True, rounding=Rounding(digits=1))
    inputs: list[dict[str, Any]] = [
        {"models": models | {"fab": model("X|A A", A=[0.1])}},
        {"models": models | {"fab": model("X A|X")}},
        {"weights": {"fab": 2.0}},
        {"table_weights": {"fab": {"X": 3.0}}},
        {"shareable": {"fab": {"X": ["vendor"]}}},
        {"blur_secrets": {"fab": bytes(32)}},
        {"observation_epsilon": {"fab": 1.0}},
        {"observations": {"fab": {"7": {"A": "s0"}}}},
        {"observations": {}},
    ]
    terms: list[dict[str, Any]] = [
        {"targets": ("X",)},
        {"evidence": ("A",)},
        {"rounding": Rounding(digits=2)},
        {"precision": 8},
        {"keyed": False},
    ]
    now = federation(models, "approved-only", "blur=0.2", questions=(question,))
    steps: list[Any] = [now]
    for change in inputs:
        steps += [now := evolve(now, **change), Query("fab", ["X", "A"], key="7")]
    for change in terms:
        question = evolve(question, **change)
        steps += [now := evolve(now, questions=(question,)), Query("fab", ["X"])]
    return World("lapsed approvals", [
        *steps,
        evolve(now, defences=evolve(now.defences, approved_only=False, answer_budget=1)),
        *[Query("fab", ["X"], {"A": "s0"})] * 2,
        evolve(now, approvals={("vendor", "q"): 1}),
        Query("fab", ["X"], {"A": "s1"}),
        Withdrawal("fab", now),
        Withdrawal("vendor", evolve(now, approvals={("vendor", "q"): None})),
        Query("fab", ["X"]),
        evolve(now, approvals={("vendor", "q"): 2, ("fab", "q"): None}),
    ])  # fmt: skip


def _returning(federation: Any) -> World:
    """A state that an owner lacks, and an asker that comes back to find another handle."""
    step, lab = step_name("P", 1), model("P|S S")  # as a noisy-max with many parents is held
    chain = Network(
        {"P": lab.states["P"], step: lab.states["S"]},
        {"P": evolve(lab.tables["P"], parents=(step,)), step: lab.tables["S"]},
    )
    models = {"fab": model("X"), "lab": chain, "vendor": model("X3 T|X")}
    question = Approval("q", "vendor", ("T",), ("X",), rounding=Rounding(most_probable=True))
    shared = evolve(question, id="shared", targets=("X",), evidence=())
    whole = federation(models, "approved-only", questions=(question, shared))
    return World("a returning asker", [
        whole,
        Query("vendor", ["T"], {"X": "s2"}),
        federation({name: models[name] for name in ("fab", "lab")}),
        whole,
        Query("vendor", ["T"]),
    ])  # fmt: skip


def _guarded(federation: Any) -> World:
    """Rounded tables and randomised rows, and an owner that wants more of both."""
    models = {"fab": model("T|X X|A A", A=[0.0]), "vendor": model("X3 K3|X M|K")}
    rows = {"vendor": {str(n): {"K": f"s{n % 3}", "X": "s2"} for n in range(3)}}
    rows["vendor"]["0"]["M"] = "s1"
    guards = {"coarsen": {"fab": 2.0, "vendor": {"K": 1.5}}, "observation_epsilon": {"vendor": 0.5}}
    now = federation(models, observations=rows, **guards)
    return World("an owner's own settings", [
        now,
        *[Query("fab", ["T"], key=key) for key in rows["vendor"]],
        Withdrawal("vendor", now := evolve(now, observation_epsilon={"vendor": 0.1})),
        Query("fab", ["T"], key="1"),
        Withdrawal("vendor", evolve(now, coarsen={"vendor": {"K": 1.5, "M": 3.0}})),
        Query("fab", ["T"]),
        Query("vendor", ["K"]),
    ])  # fmt: skip


def _metered(federation: Any) -> World:
    """Counted answers, a key that only some parties get, and a state that was never granted."""
    models = {"fab": model("T|X X"), "vendor": model("E|X X K|X"), "lab": model("L|X X")}
    limits: dict[str, Any] = {"max_answers": 3, "max_bits_per_answer": 16, "key_to": ("vendor",)}
    question = Approval("q", "fab", ("T",), ("E",), True, Rounding(digits=2), **limits)
    rows = {"vendor": {"7": {"K": "s1"}}, "lab": {"7": {"L": "s0"}}}
    now, ask = (
        federation(models, questions=(question,), observations=rows),
        Query("fab", ["T"], key="7"),
    )

    def limited(**changes: Any) -> Any:
        return evolve(now, questions=(evolve(question, **changes),))

    return World("metered answers", [
        now, ask, evolve(ask, evidence={"E": "s9"}), evolve(ask, targets=["X"]),
        Withdrawal("vendor", limited(max_answers_per_day=0)), ask,
        limited(max_answers_per_day=5), ask, ask,
        limited(renewal=1), ask,
        Withdrawal("lab", limited(renewal=1, max_bits_per_answer=15)), ask,
        FailingSetUp(limited(max_bits_per_answer=15), "QuestionError"),
    ])  # fmt: skip


def _batches(federation: Any) -> World:
    """Batches in both forms, with each kind of answer, column and refusal."""
    models = {
        "fab": model("T3|X X|A A U|T", A=[0.0]),
        "vendor": model("X3 K|X E|X Z", Z=[0.0]),
        "lab": model("L|M M"),
    }
    rows = {
        "vendor": {"1": {"K": "s0"}, "2": {"K": "s1", "Z": "s0"}},
        "lab": {"1": {"L": "s1"}},
        "fab": {"2": {"U": "s1"}},
    }
    limits: dict[str, Any] = {"max_answers": 70, "key_to": ("vendor",)}
    question = Approval("q", "fab", ("T",), ("A",), True, Rounding(digits=1), **limits)
    best = Approval("best", "lab", ("X",), ("E",), rounding=Rounding(most_probable=True))
    plain = federation(models, observations=rows, observation_epsilon={"lab": 1.0})
    keys, seen = ["1", "2", None], {"E": ["s0", None, "s1"], "A": ["s1", "s0", None]}
    return World("batches", [
        plain,
        Query("fab", ["T"], keys=keys, columns=seen),
        Query("lab", ["T", "X"], {"U": "s0"}, keys=keys * 7),
        Query("vendor", ["K"], columns={"X": ["s0", "s2", None, "s1", "s1"]}),
        Query("lab", ["M"], rows=3, tampered=True),
        Query("fab", ["T", "X", "A"], {"E": "s1"}, "1", marginals=True),
        now := evolve(plain, questions=(question, best)),
        Query("fab", ["T"], keys=keys * 22, columns={"A": ["s1", None] * 33}),
        Query("fab", ["T"], keys=keys),
        Query("fab", ["T"], keys=keys),
        Query("fab", ["T"], {"A": "s1"}, keys=keys[:2]),
        Query("lab", ["X"], columns={"E": ["s0", "s1"]}),
        Query("lab", ["X"], keys=["1"]),
        evolve(now, defences=evolve(now.defences, min_owners=2)),
        Query("lab", ["Z"], rows=2),
        evolve(now, defences=evolve(now.defences, rate_limit=9)),
        Query("lab", ["Z"], rows=2),
        Query("lab", ["T"], rows=2),
    ])  # fmt: skip


def _no_dealer(federation: Any) -> World:
    """Two seats: with two companies alone, and then with a third that takes no seat."""
    models = {"fab": model("T|X X|A A"), "vendor": model("E|X X K|X")}
    question = Approval("q", "fab", ("T",), ("E",), True, Rounding(digits=2), max_answers=21)
    settings = {"committee": ("fab", "vendor"), "observations": {"vendor": {"7": {"K": "s1"}}}}
    return World("no dealer", [
        federation(models, questions=(question,), **settings),
        Query("vendor", ["X"], {"A": "s0"}, tampered=True),
        Query("fab", ["T"], {"E": "s1"}, "7"),
        Query("fab", ["T"], keys=["7", None] * 9),
        Query("fab", ["T"], keys=["7", "8"]),
        Query("fab", ["T"]),
        federation(models | {"lab": model("L|X X")}, committee=("vendor", "fab")),
        Query("lab", ["L"], {"A": "s0"}),
        Query("lab", ["L"], precision=30_000),
    ])  # fmt: skip


def _changing(federation: Any) -> World:
    models = {"fab": model("X|A A"), "vendor": model("E|X X"), "lab": model("L|e e")}
    updated = models | {"vendor": model("X E|X")}
    joined = updated | {"buyer": model("P|X X"), "fab": model("X|A,B A B")}
    left = {name: each for name, each in joined.items() if name != "vendor"}
    budget = "answer-budget=2"
    return World("updates", [
        federation(models, budget), Query("lab", ["X"], {"L": "s1"}),
        federation(updated, budget), Query("lab", ["X"], {"L": "s1"}),
        federation(joined, budget), Query("buyer", ["B"], {"P": "s0"}), Query("lab", ["X"]),
        federation(left, budget), Query("lab", ["X"]), Query("buyer", ["X"]),
    ])  # fmt: skip


def _wide(federation: Any) -> World:
    """An input past 2^16 entries, a ladder in two gates, several batches, and too large a plan."""
    models = {
        "fab": model("X|A,B A260 B255|A Y|F F150 C|B"),
        "vendor": model("X Y|V V150 Z|W W95 H|Z"),
        "lab": model("Y|L L150 Z|M M95 H"),
        "buyer": model("Y|P P150 H"),
    }
    return World("large tables", [
        federation(models),
        Query("buyer", ["H"]),
        Query("lab", ["A", "B"], {"C": "s0"}),
        Query("buyer", ["Y"], {"C": "s0"}),
        Query("buyer", ["Y"], precision=8),
    ], small_pieces=True)  # fmt: skip


def _bulky(federation: Any) -> World:
    """For a leak with no branch, which only many variables, many parents or a long name set off."""
    names = ["".join(letters) for letters in product("bcdefghijklm", repeat=2)]
    bulk = model(f"X|{'Long' * 30} {'Long' * 30} P|{','.join(names[:10])} {' '.join(names)}")
    blueprint = federation(
        {"fab": model("X T|X"), "vendor": bulk}, expose={"vendor": {"P": ["fab"]}}
    )
    return World("a large model", [blueprint, Query("fab", ["T"], {"P": "s0"})])


def _crowd(federation: Any) -> World:
    """So many observers that those far from the query are left out."""
    models = {f"p{n}": model(f"{c}|X X" if n < 2 else c) for n, c in enumerate("ABCDEFGHI")}
    evidence = dict.fromkeys("ABCDEFGHI", "s0")
    grants = {party: {name: ["p5"] for name in own.states} for party, own in models.items()}
    grants["p0"]["X"].append("p6")  # which is no grant, as the other owner does not agree
    return World("nine parties", [federation(models, expose=grants), Query("p5", ["X"], evidence)])


def _separate(federation: Any) -> World:
    """Parties with nothing in common, of which each asks in turn, under exact names."""
    models = {
        "fab": model("A B|A"),
        "vendor": model("C D|C"),
        "lab": model(" ".join("EFGHIJKLMNOPQRSTUV")),
    }
    queries = [Query(party, [name], {"B": "s1", "D": "s0"}) for party in models for name in "AC"]
    return World("separate models", [federation(models, exact_names=True), *queries])
