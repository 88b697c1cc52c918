"""An asker that wants more than was approved."""

import math

import attrs
import numpy as np
import pytest
from msgspec.structs import replace

from ccbnet_secure import errors
from ccbnet_secure._common.bounds import outcome_bits
from ccbnet_secure._core.model.network import Network
from ccbnet_secure._core.protocol.local import Local
from ccbnet_secure._core.protocol.question import Question, Rounding, phrase
from ccbnet_secure._core.sealed.contributor import AwaitingSealedRequest
from ccbnet_secure._core.sealed.requester import AskingSealed
from ccbnet_secure._simulation.blueprint import Blueprint
from tests.approvals.common import RISK, ROWS, SHAREABLE, approved, variants, with_table
from tests.support import example_models, random_network, simulate


def member(federation, name):
    with federation._driver.pinned(name) as (_, prepared):
        return prepared


@pytest.fixture(scope="module")
def federation():
    return approved(question={"keyed": False, "evidence": ["Etch", "ScannerAlarm"]})


@pytest.mark.parametrize(
    ("party", "targets", "evidence", "options"),
    [
        ("fab", ["WaferStress"], {}, {}),
        ("fab", ["Anneal"], {}, {}),
        ("fab", ["Overlay", "Yield"], {}, {}),
        ("fab", ["Overlay"], {"Yield": "reduced"}, {}),
        ("fab", ["Overlay"], {}, {"key": "lot-17"}),
        ("fab", ["Overlay"], {}, {"precision": 1}),
        ("vendor", ["Overlay"], {}, {}),
    ],
)
def test_anything_else_is_refused(federation, party, targets, evidence, options):
    with pytest.raises(errors.NotApprovedError, match="approved-only"):
        federation.query(party, targets, evidence, **options)


def test_soft_evidence_and_finer_rounding_are_refused(federation):
    handles = member(federation, "fab").handles
    soft = {"likelihood": {handles["etch"]: (0.2, 0.3, 1.0)}}
    for more in soft, {"rounding": Rounding(3)}, {"rounding": Rounding(most_probable=True)}:
        with pytest.raises(errors.NotApprovedError):
            federation._driver.ask("fab", Question((handles["overlay"],), **more))


def test_a_marginal_of_an_approved_joint_is_another_question():
    federation = approved(question={"targets": ["Overlay", "Yield"]})
    assert federation.query("fab", ["Yield", "Overlay"]).targets == ("Yield", "Overlay")
    with pytest.raises(errors.NotApprovedError):
        federation.query("fab", "Overlay")


def test_an_owner_checks_its_part_of_a_stamped_request_itself(federation):
    fab, vendor = member(federation, "fab"), member(federation, "vendor")
    request = dict(AskingSealed(fab, phrase(fab, ["Overlay"], {})).ask(Local()).send)["vendor"]
    stress = vendor.handles["waferstress"]

    def offer(requester="fab", **changes):
        inbox = {requester: replace(request, **changes)}
        return AwaitingSealedRequest(vendor, requester).on_request(inbox, Local())

    assert offer().send
    for changes in [
        {"targets": (stress,)},
        {"evidence": {stress: 0}},
        {"held": ()},
        {"key": "lot-17"},
        {"rounding": Rounding()},
        {"approval": bytes(32)},
        {"requester": "helper"},
    ]:
        with pytest.raises(errors.NotApprovedError):
            offer(**changes)


def test_a_refusal_is_the_same_whatever_the_values():
    def refusal(models, evidence):
        federation = approved(models, record=True)
        before = {name: len(view.events) for name, view in federation.views.items()}
        with pytest.raises(errors.NotApprovedError) as caught:
            federation.query("fab", "Yield", evidence)
        return str(caught.value), [len(v.events) - before[n] for n, v in federation.views.items()]

    usual, mute = example_models(), example_models()
    parents = mute["vendor"].tables["ScannerAlarm"].parents
    never = [np.ones((2, 2)), np.zeros((2, 2))]
    mute["vendor"] = with_table(mute["vendor"], "ScannerAlarm", parents, never)
    assert refusal(usual, {"ScannerAlarm": "raised"}) == refusal(mute, {"ScannerAlarm": "raised"})


def nudged(models):
    return with_table(models["fab"], "Anneal", (), [0.7 + 1e-12, 0.3 - 1e-12])


def renamed_state(models):
    return Network(models["fab"].states | {"Anneal": ("a", "b")}, models["fab"].tables)


@pytest.mark.filterwarnings("ignore::ccbnet_secure.errors.BlurUpdateWarning")
@pytest.mark.parametrize(
    "change",
    [
        lambda old: {"models": old.models | {"fab": nudged(old.models)}},
        lambda old: {"models": old.models | {"fab": renamed_state(old.models)}},
        lambda old: {"weights": {"fab": 0.5}},
        lambda old: {"table_weights": {"fab": {"Overlay": 3.0}}},
        lambda old: {"shareable": SHAREABLE | {"fab": {"Overlay": ["vendor"]}}},
        lambda old: {"observations": {"vendor": ROWS, "fab": {"lot-17": {"Yield": "reduced"}}}},
        lambda old: {"questions": (attrs.evolve(old.questions[0], evidence=("Yield",)),)},
        lambda old: {"blur_secrets": {"fab": bytes(32)}},
    ],
    ids=["table", "states", "weight", "table weight", "consent", "columns", "copy", "blur"],
)
def test_whatever_gives_new_equations_ends_the_approval_until_it_is_renewed(change):
    federation = approved(defences=["approved-only", "blur=0.01"])
    changed = attrs.evolve(federation._blueprint, **change(federation._blueprint))
    for _ in range(2):  # a further set-up does not bring it back
        with pytest.warns(errors.ApprovalWarning, match="vendor's approval .* has lapsed"):
            federation._set_up(changed)
        with pytest.raises(errors.NotApprovedError, match="renew"):
            federation.query("fab", "Overlay")
    federation.approve("vendor", "overlay-risk")
    assert federation.query("fab", "Overlay").question == "overlay-risk"


@pytest.mark.filterwarnings("ignore::ccbnet_secure.errors.ApprovalWarning")
def test_the_asker_cannot_renew_by_dropping_its_question_and_raising_its_own_count():
    federation = approved()
    federation.withdraw_approval("fab", "overlay-risk")
    federation.update("fab", nudged(example_models()))
    federation.approve("fab", "overlay-risk")
    with pytest.raises(errors.NotApprovedError):
        federation.query("fab", "Overlay")


def test_an_approval_outlasts_the_changes_of_others():
    federation, models = approved(), example_models()
    federation.update("vendor", with_table(models["vendor"], "ChuckWear", (), [0.5, 0.5]))
    federation.join("lab", random_network({"Probe": ()}, 0))
    federation.leave("lab")
    federation.join("lab", random_network({"Yield": ()}, 0, models["fab"].states))
    assert federation.query("fab", "Overlay").question == "overlay-risk"


def test_a_stamp_is_no_function_of_the_model():
    first, second = (member(approved(), "vendor").questions[0].declared for _ in range(2))
    assert first.stamp != second.stamp


def test_the_askers_own_columns_count_as_variants_and_cannot_change():
    federation = approved(observations={"fab": {"a": {"Yield": "reduced"}}})
    assert federation.bounds("vendor")[0].variants == 4 * 3 * 3
    federation.query("fab", "Overlay", key="a")
    for row, named in (
        ({"Yield": "reduced", "WaferStress": "relaxed"}, "WaferStress"),
        ({}, "Yield"),
    ):
        federation._driver.hosts["fab"].observations = {"a": row}
        with pytest.raises(errors.NotApprovedError, match=f"lost columns since set-up: {named};"):
            federation.query("fab", "Overlay", key="a")


def probing_model():
    """Etch copies WaferStress, and the flat table of Overlay hardly counts in the union."""
    fab = random_network({"WaferStress": (), "Overlay": ()}, 0, example_models()["fab"].states)
    fab = with_table(with_table(fab, "Overlay", (), [0.5, 0.5]), "WaferStress", (), [0.5, 0.5])
    return with_table(fab, "Etch", ("WaferStress",), np.eye(2), ["relaxed", "strained"])


def test_a_model_made_for_it_reads_a_table_to_the_approved_digits_and_no_further():
    """The bound says that this question can give the table away, and it does."""

    def answers(vendor):
        models = {"fab": probing_model(), "vendor": vendor}
        lots = {state: {"LensHeating": state} for state in vendor.states["LensHeating"]}
        options = {"weights": {"fab": 1e-30}, "observations": {"vendor": lots}}
        federation = approved(models, {"evidence": ["Etch"]}, **options)
        return federation.bounds("vendor")[0], {
            (evidence.get("Etch"), key): federation.query("fab", "Overlay", evidence, key=key)
            .probabilities[0]
            .item()
            for evidence in variants(models, ["Etch"])
            for key in (None, *lots)
        }

    vendor = example_models()["vendor"]
    table = vendor.tables["Overlay"]
    bound, got = answers(vendor)
    columns = [[got[s, lens] for lens in ("steady", "drifting")] for s in ("relaxed", "strained")]
    assert np.abs(columns - table.values[0]).max() <= 0.005
    assert len(got) == bound.numbers * bound.rows == 9

    def shifted(by):
        values = table.values + np.array([by, -by]).reshape(2, 1, 1)
        return answers(with_table(vendor, "Overlay", table.parents, values))[1]

    assert shifted(1e-4) == got
    assert shifted(1e-2) != got


def test_a_magnifying_model_moves_the_bits_and_gets_no_more_of_them():
    """A steep own table puts the rounding boundary anywhere: `digits` is no limit on accuracy."""
    question = RISK | {"targets": ["X"], "evidence": [], "keyed": False, "digits": 0}

    def outcome(secret):
        base = random_network({"X": ()}, 0)
        fab = with_table(base, "X", (), [1 - 0.123456, 0.123456])
        models = {"fab": fab, "vendor": with_table(base, "X", (), [secret, 1 - secret])}
        federation = simulate(models, questions=[question], defences=["approved-only"])
        return federation.bounds("vendor")[0].bits, tuple(
            federation.query("fab", "X").probabilities
        )

    outcomes = [outcome(secret) for secret in (0.01, 0.1234559, 0.123456, 0.1234561, 0.9)]
    assert outcomes[1] != outcomes[3]
    assert math.log2(len(set(outcomes))) <= outcomes[0][0] < 3


@pytest.mark.parametrize(("digits", "entries"), [(0, 2), (0, 4), (1, 2), (1, 3), (1, 4)])
def test_the_bound_counts_every_rounded_answer_and_both_failures(digits, entries):
    rng = np.random.default_rng(0)
    ties = rng.multinomial(2 * 10**digits, np.ones(entries) / entries, 5000) / 2
    scaled = np.vstack([rng.dirichlet(np.ones(entries), 20000) * 10**digits, ties])
    outcomes = len(np.unique(np.floor(scaled + 0.5), axis=0)) + 2
    assert math.log2(outcomes) <= outcome_bits(Rounding(digits), entries - 1)


def test_the_bound_before_set_up_covers_whatever_the_asker_may_declare():
    for rounding in Rounding(0), Rounding(2), Rounding(most_probable=True):
        assert all(outcome_bits(rounding, n) <= n * outcome_bits(rounding, 1) for n in range(1, 99))


def with_vendors_copy(**changes):
    """As on nodes, where each party writes its own."""

    class Apart(Blueprint):
        def input_of(self, name, config, blur_secret):
            own = super().input_of(name, config, blur_secret)
            copies = [
                attrs.evolve(q, **(changes if name == "vendor" else {})) for q in own.questions
            ]
            return attrs.evolve(own, questions=tuple(copies))

    federation = approved(question={"evidence": ["Etch", "ScannerAlarm"]})
    return type(federation)(Apart(**attrs.asdict(federation._blueprint, recurse=False)))


@pytest.mark.parametrize(
    ("changes", "problem"),
    [
        ({"targets": ("WaferStress",)}, "differs from fab's in: targets"),
        ({"evidence": ()}, "differs from fab's in: evidence"),
        ({"keyed": False, "rounding": Rounding(1)}, "in: keyed, digits or answer"),
        ({"max_values": 11}, "gives 12 numbers, and vendor's max_values is 11"),
    ],
)
def test_a_differing_copy_is_an_error_at_set_up(changes, problem):
    with pytest.raises(errors.QuestionError, match=problem):
        with_vendors_copy(**changes)


@pytest.mark.parametrize(
    ("questions", "kind", "problem"),
    [
        ([RISK | {"asker": "fob"}], errors.UnknownNameError, "Did you mean 'fab'"),
        ([RISK | {"targets": ["Overlai"]}], errors.UnknownNameError, "Did you mean 'Overlay'"),
        ([RISK | {"evidence": ["ChuckWear"]}], errors.UnknownNameError, "owns or was granted"),
        ([RISK | {"evidence": ["overlay"]}], errors.QuestionError, "names a variable twice"),
        ([RISK | {"targets": []}], errors.QuestionError, "needs a target"),
        ([RISK, RISK], errors.QuestionError, "ambiguous"),
        ([RISK, RISK | {"id": "b", "digits": 3}], errors.QuestionError, "ambiguous"),
        ([RISK | {"digit": 2}], errors.ConfigError, "Did you mean 'digits'"),
        ([RISK | {"digits": 10}], errors.ConfigError, "from 0 to 9"),
        ([RISK | {"digits": True}], errors.ConfigError, "from 0 to 9"),
        ([RISK | {"answer": "most-probable"}], errors.ConfigError, "keep one"),
        ([RISK | {"evidence": {"Etch": "deep"}}], errors.ConfigError, "list of strings"),
        ([RISK | {"id": ""}], errors.ConfigError, "must name the question"),
        (RISK, errors.ConfigError, "must be a list"),
    ],
)
def test_an_unusable_question_is_a_clear_error(questions, kind, problem):
    with pytest.raises(kind, match=problem):
        approved(questions=questions)


@pytest.mark.parametrize(
    ("defence", "error"),
    [("min-owners=3", errors.MinOwnersError), ("rate-limit=0", errors.RateLimitError)],
)
def test_limits_count_a_questions_evidence_that_the_asker_co_owns(defence, error):
    models = {p: random_network({"U": (), "X": ("U",)}, n) for n, p in enumerate(["fab", "vendor"])}

    def federation(*evidence):
        question = {"id": "q", "asker": "fab", "targets": ["X"], "evidence": evidence}
        return simulate(models, defences=[defence], questions=[question])

    assert federation().query("fab", "X").question == "q"
    for variant in {"U": models["fab"].states["U"][0]}, {}:  # a refusal must not tell which
        with pytest.raises(error):
            federation("U").query("fab", "X", variant)
