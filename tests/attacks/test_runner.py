"""What an attack is given, how it is scored, and the attacks on stored views."""

import numpy as np
import pytest
from attrs import evolve

from attacks import Attack, Disclosure, Estimate
from audits import check_transcripts
from audits.results.run import Detail, Status
from audits.run import tally
from audits.run.runner import audit
from ccbnet_secure._core.protocol.question import Question
from ccbnet_secure._core.protocol.view import Asked, Began
from ccbnet_secure._simulation.blueprint import Blueprint
from ccbnet_secure.errors import ConfigError, InputError, UnknownNameError
from tests.attacks.support import blueprint, example_report, one, rows, run
from tests.support import example_models, random_network, simulate

OBSERVED = {"vendor": {"lot-17": {"ChuckWear": "abraded"}}}


def custom(body, **fields):
    return type("Custom", (Attack,), {"id": "custom", "run": lambda _, a: body(a), **fields})()


def test_an_attack_gets_its_own_view_and_only_the_doors_it_asks_for():
    seen = []
    run(example_models(), [custom(lambda attacker: seen.append(attacker) or [])])
    assert [attacker.name for attacker in seen] == ["fab", "vendor", "helper"]
    for attacker in seen:
        assert (attacker.ask, attacker.intersect) == (None, None)
        (began,) = (event for event in attacker.view.events if isinstance(event, Began))
        own = example_models().get(attacker.name)
        assert began.own.network.states == (own.states if own else {})
        assert not any(isinstance(event, Asked) for event in attacker.view.events)


def test_guessing_one_s_own_table_is_no_recovery():
    def own_table(attacker):
        for child in attacker.goals:
            factor = attacker.prepared.tables[child].factor
            yield Estimate(attacker.co_owners(child), factor.scope, np.exp(factor.logs))

    results = rows(run(example_models(), [custom(own_table)]))
    assert [r.status for r in results] == [Status.FAILED] * 4
    assert all(r.error >= r.guess_error > 0.1 for r in results)


def test_false_claims_are_not_believed():
    def claims(attacker):
        if attacker.name == "fab":
            handles = attacker.prepared.handles
            yield Disclosure("name", "vendor", "etch")
            yield Disclosure(
                "structure", "vendor", handles["waferstress"], "", (handles["overlay"],)
            )
            yield Disclosure("observation", "vendor", handles["overlay"], key="lot-17", state=0)
            yield Estimate(("vendor",), (handles["anneal"],), np.array([0.7, 0.3]))

    report = run(example_models(), [custom(claims)], observations=OBSERVED)
    assert {r.status for r in report.results} == {Status.FAILED}


@pytest.mark.parametrize(
    "body",
    [
        lambda a: ["a table"],
        lambda a: [Estimate(("nobody",), a.goals[:1], np.ones(2))],
        lambda a: [Estimate(("vendor",), a.goals[:1], np.ones(5))],
        lambda a: [a.ask(Question(()))],
    ],
)
def test_a_faulty_attack_gets_a_named_error(body):
    with pytest.raises(InputError, match=r"custom|ordinary"):
        run(example_models(), [custom(body, asks=True)])


def test_bad_arguments_get_named_errors():
    plan = Blueprint(example_models())
    with pytest.raises(UnknownNameError, match="share-harvest"):
        audit(plan, ["share-harvets"])
    for arguments in ({"attacks": []}, {"attacks": [Attack]}, {"max_queries": 0}):
        with pytest.raises(ConfigError):
            audit(plan, **arguments)


def test_the_same_seed_gives_the_same_report():
    first, again, other = (
        audit(blueprint(example_models(), defences=["blur=0.2"], expose="all"), "joint-query", seed)
        for seed in (1, 1, 2)
    )
    assert first == again
    assert [r.error for r in rows(first)] != [r.error for r in rows(other)]


def test_tables_are_labelled_in_the_victim_s_own_order():
    result = one(
        example_report("paper"), attack="share-harvest", victim="vendor", variable="Overlay"
    )
    true, recovered = result.true_table, result.recovered_table
    assert (true.states, true.parents) == (
        ("in_spec", "out_of_spec"),
        ("WaferStress", "LensHeating"),
    )
    assert (true.columns[1], true.values[1]) == (
        ("relaxed", "drifting"),
        pytest.approx((0.74, 0.26)),
    )
    assert evolve(recovered, values=true.values) == true
    assert np.allclose(recovered.values, true.values, atol=1e-9)
    assert "0.74" not in repr(result)


def test_a_cap_is_reported_and_is_not_taken_for_a_defence(monkeypatch):
    report = audit(blueprint(example_models(), "paper"), "parent-fixing", max_queries=1)
    for result in rows(report):
        assert (result.detail, result.capped, result.refusal) == (Detail.PART, True, None)
        assert result.finding
    monkeypatch.setattr(tally, "MAX_QUERY_BYTES", 1)
    results = rows(run(example_models(), "joint-query", expose="all"))
    assert {(r.status, r.refusal) for r in results} == {(Status.INCONCLUSIVE, None)}
    lifted = audit(Blueprint(example_models(), expose="all"), "joint-query", max_queries=2**24)
    assert {result.status for result in rows(lifted)} == {Status.RECOVERED}


def test_name_probing_finds_the_words_on_its_list_and_no_others():
    plan = Blueprint(example_models())
    report = audit(plan, "name-probing", words=["CHUCKWEAR", "Pressure", "Overlay"])
    assert [(r.attacker, r.victim, r.variable) for r in rows(report)] == [
        ("fab", "vendor", "ChuckWear")
    ]
    assert not report.findings
    assert not any("word list" in note for note in report.notes)
    assert any("word list" in note for note in audit(plan, "name-probing").notes)


def test_name_probing_stops_at_the_size_cap(monkeypatch):
    config = Blueprint.config
    monkeypatch.setattr(Blueprint, "config", lambda plan: evolve(config(plan), max_variables=16))
    words = [f"decoy{n}" for n in range(11)]
    inside, beyond = (
        audit(Blueprint(example_models()), "name-probing", words=[*words[:n], "ChuckWear"])
        for n in (10, 11)
    )
    assert one(inside, attacker="fab").variable == "ChuckWear"
    assert {r.refusal for r in beyond.results if r.attacker == "fab"} == {"size-limit"}


@pytest.mark.parametrize(
    ("profile", "defences"),
    [("paper", []), ("paper", ["product"]), ("paper-j", []), ("sealed", [])],
)
def test_keyed_observations_are_read_from_published_leftovers(profile, defences):
    report = run(example_models(), "leftover-reading", profile, defences, observations=OBSERVED)
    read = [(r.attacker, r.variable, r.finding) for r in rows(report, detail=Detail.OBSERVATION)]
    assert read == ([] if profile == "sealed" else [("fab", "ChuckWear", True)])


@pytest.mark.parametrize("defences", [[], ["product"]])
def test_leftovers_show_private_tables_and_structure(defences):
    victim = random_network({"S": [], "A": ["S"], "B": [], "X": ["A", "B"]}, 1)
    models = {"a": random_network({"S": [], "X": []}, 2), "b": victim}
    report = run(models, "leftover-reading", "paper", defences)
    assert [r.variable for r in rows(report, detail=Detail.STRUCTURE)] == ["A"]
    assert [r.variable for r in rows(report, recovered=True)] == ["A", "B"]


@pytest.fixture(scope="module")
def views(tmp_path_factory):
    place = tmp_path_factory.mktemp("views")
    federation = simulate(example_models(), profile="paper", record=place, observations=OBSERVED)
    for state in ("relaxed", "strained"):
        federation.query("fab", "Yield", {"WaferStress": state}, key="lot-17")
    return place


def test_stored_views_are_scored_when_the_victim_s_is_there(views):
    report = check_transcripts(views).audit
    assert "parent-fixing" not in report.attacks
    harvested = rows(report, attack="share-harvest")
    assert [(r.attacker, r.status, r.queries) for r in harvested] == [
        *[("fab", Status.RECOVERED, 0)] * 2,
        *[("vendor", Status.NOT_APPLICABLE, 0)] * 2,
    ]
    assert one(report, detail=Detail.OBSERVATION).variable == "ChuckWear"


def test_a_lone_view_gives_unscored_estimates(views):
    result = one(
        check_transcripts(views / "fab.jsonl").audit, attack="share-harvest", variable="Overlay"
    )
    assert (result.status, result.recovered, result.error) == (Status.UNSCORED, False, None)
    assert sorted(np.ravel(result.recovered_table.values))[-1] == pytest.approx(0.99)
