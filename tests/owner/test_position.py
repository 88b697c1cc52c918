"""Every change that lets somebody learn more is a widening, in words that say who."""

import msgspec
import pytest

from audits import audit_owner
from audits.owner.position import changes
from audits.results.owner import Position
from tests.owner.support import written

MODEL = "H P|H X|P Col|X Leaf|X"
BASE = {
    "network": MODEL,
    "columns": ["Col"],
    "own": """
shareable = { X = ["fab"] }
grants = { Leaf = ["fab"] }
coarsen = 2
observation_epsilon = 1
[parties.lab]
""",
    "top": """
defences = ["approved-only", "rate-limit=5", "min-owners=2"]
exact_names = true
committee = ["fab", "vendor", "helper"]
[[questions]]
id = "risk"
asker = "fab"
targets = ["X"]
keyed = true
digits = 2
max_values = 10
max_answers = 100
max_answers_per_day = 20
max_bits_per_answer = 16
[[questions]]
id = "other"
asker = "fab"
targets = ["Y"]
keyed = true
key_to = []
[[questions]]
id = "plain"
asker = "lab"
targets = ["Own"]
answer = "most-probable"
[[questions]]
id = "mine"
asker = "vendor"
targets = ["X"]
""",
}
WIDER = [
    ('shareable = { X = ["fab"] }', "", "lab may now match"),
    (
        'X = ["fab"]',
        'X = ["fab", "lab"]',
        "lab may now match, and so name and co-own, the owner's X",
    ),
    ('Leaf = ["fab"]', 'Leaf = ["fab"], H = ["lab"]', "lab may now learn the names and states"),
    ("exact_names = true", 'exact_names = true\nexpose = "all"', "states of the owner's Col, H"),
    ("exact_names = true", "", "differ in case"),
    ('"fab", "vendor", "helper"', '"fab", "lab", "helper"', "lab may now hold one of the two"),
    ('"fab", "vendor", "helper"', '"helper", "vendor", "fab"', "fab may now deal the masks"),
    ("[parties.lab]", "[parties.lab]\n[parties.new]", "new may now take part"),
    ('"approved-only", ', "", "fab may now ask queries that nobody approved"),
    ("rate-limit=5", "rate-limit=6", "6 an hour, where it was 5 an hour"),
    ("exact_names = true", "exact_names = true\nrate_window = 60", "300 an hour"),
    (', "min-owners=2"', "", "few owners"),
    ('answer = "most-probable"', 'answer = "most-probable"\nkeyed = true', "plain with a key"),
    ('answer = "most-probable"', "digits = 1", "lab may now get probabilities"),
    ("digits = 2", "digits = 3", "3 digits, where it was 2 digits"),
    ("digits = 2", "", "unlimited, where it was 2 digits"),
    ("digits = 2", 'digits = 2\nevidence = ["Leaf"]', "with evidence on the owner's Leaf"),
    (
        '["X"]\nkeyed',
        '["X", "Leaf"]\nkeyed',
        "fab may now ask the question risk for the owner's Leaf",
    ),
    ("max_values = 10", "max_values = 11", "max_values: 11, where it was 10"),
    ("max_values = 10", "max_values = 10\nrenewal = 1", "renewal"),
    ("max_values = 10", "max_values = 10\nprecision = 9", "precision"),
    ('"vendor"\ntargets = ["X"]', '"vendor"\ntargets = ["X"]\nkeyed = true', "receive the keys"),
    ('"vendor"\ntargets = ["X"]', '"vendor"\ntargets = ["Leaf"]', "entries of the owner's tables"),
    ("digits = 2", 'digits = 2\nevidence = ["Dial"]', "evidence on the other parties' Dial"),
    (
        '["Own"]',
        '["Own", "More"]',
        "plain for the other parties' More",
    ),
    ("coarsen = 2", "coarsen = 2\ntable_weights = { X = 9 }", "tables of X: 9, where it was 1"),
    ("max_answers = 100", "", "max_answers: unlimited, where it was 100"),
    ("day = 20", "day = 21", "max_answers_per_day: 21"),
    ("answer = 16", "answer = 17", "max_bits_per_answer: 17"),
    ("key_to = []", 'key_to = ["vendor"]', "fab may now ask the question other with a key"),
    ('"fab", "vendor", "helper"', '"fab", "vendor"', "fab may now see the shapes"),
    ("coarsen = 2", "", "without coarsen"),
    ("observation_epsilon = 1", "", "observations of Col without observation_epsilon"),
]


def position(folder, old="", new="", **changed):
    settings = BASE | changed
    assert old in settings["own"] + settings["top"]
    settings |= {part: settings[part].replace(old, new) for part in ("own", "top")}
    return audit_owner(written(folder, **settings), "vendor").position


def texts(old, new, wider):
    return " ".join(change.text for change in changes(old, new) if change.wider == wider)


@pytest.mark.parametrize(("old", "new", "words"), WIDER)
def test_a_setting_that_widens(tmp_path, old, new, words):
    before, after = position(tmp_path), position(tmp_path, old, new)
    assert words in texts(before, after, wider=True)
    assert texts(after, before, wider=False)
    if "helper" not in old:  # a seat always goes to somebody
        assert not texts(after, before, wider=True)


@pytest.mark.parametrize(
    ("changed", "words"),
    [
        ({"columns": ["Col", "H"]}, "observations of H"),
        ({"network": MODEL.replace("X|P", "X|P,H")}, "how the owner's X depends on H"),
        ({"network": MODEL.replace("P|H", "P3|H")}, "3 states, where it was 2 states"),
    ],
)
def test_a_file_that_widens(tmp_path, changed, words):
    assert words in texts(position(tmp_path), position(tmp_path, **changed), wider=True)


@pytest.mark.parametrize(("old", "new"), [("coarsen = 2", "coarsen = 3"), ("on = 1", "on = 0.5")])
def test_stronger_noise_is_a_second_release(tmp_path, old, new):
    before, after = position(tmp_path), position(tmp_path, old, new)
    assert "adds to what other settings have released" in texts(before, after, wider=True)
    assert not texts(before, after, wider=False)


def test_a_longer_window_does_not_excuse_a_larger_rate_limit(tmp_path):
    old, new = (
        '"rate-limit=5", "min-owners=2"]',
        '"rate-limit=50", "min-owners=2"]\nrate_window = 1e6',
    )
    assert "all at once" in texts(position(tmp_path), position(tmp_path, old, new), wider=True)


def test_loose_keys_widen(tmp_path):
    def under(own):
        path = written(tmp_path, MODEL, own, columns=["Col"])
        return audit_owner(path, "vendor").position

    assert "a key that differs" in texts(under("exact_keys = true"), under(""), wider=True)


def test_a_published_profile_and_a_larger_budget_widen(tmp_path):
    def under(top):
        return audit_owner(written(tmp_path, MODEL, top=top), "vendor").position

    assert "published protocol" in texts(under(""), under('profile = "paper"'), wider=True)
    small, large = (under(f'defences = ["answer-budget={n}"]') for n in (0, 9))
    assert "9 values of each table, where it was 0" in texts(small, large, wider=True)


def test_an_unchanged_position_survives_json_and_has_no_changes(tmp_path):
    stored = msgspec.json.decode(msgspec.json.encode(position(tmp_path)), type=Position)
    assert changes(stored, position(tmp_path, network=f"{MODEL} Unused|H")) == []
