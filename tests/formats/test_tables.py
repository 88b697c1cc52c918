"""Batches and observations as long CSV files, as Parquet and as DataFrames."""

import gzip
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest

from ccbnet_secure import errors
from ccbnet_secure._files import long_text
from ccbnet_secure._files.observation_file import read_observations
from ccbnet_secure._files.sheet import open_cases, parse_sheet
from tests.support import example_models, simulate

LONG = "Title\n\nlot;note\n" + "a;plain\n" * 40 + 'b;"two\nlines"\nc;né\n'


def cases(path, encoding=None):
    with open_cases(str(path), encoding) as sheet:
        assert list(sheet.rows) == list(sheet.rows)
        return sheet.header, list(sheet.rows)


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
def test_blocks_change_nothing(saved, monkeypatch, encoding, end):
    whole, data = parse_sheet(LONG, ""), LONG.replace("\n", end).encode(encoding)
    for size in range(61, 69):
        monkeypatch.setattr(long_text, "_BLOCK_BYTES", size)
        assert cases(saved(gzip.compress(data))) == (whole.header, whole.rows)


@pytest.mark.parametrize(
    ("last", "words"),
    [(b"a,\x01", "control character"), (b"a,b,c", "3 cells"), (b'a,"b', "not CSV")],
)
def test_a_late_fault_has_its_line(saved, monkeypatch, last, words):
    monkeypatch.setattr(long_text, "_BLOCK_BYTES", 50)
    with pytest.raises(errors.InputError, match=f"line 102: .*{words}"):
        cases(saved(b"A,B\n" + b"a,b\n" * 100 + last))


def test_the_rows_are_never_all_in_memory(saved, monkeypatch):
    monkeypatch.setattr(long_text, "_BLOCK_BYTES", 2**12)
    path = saved("key,Etch\n" + "lot-0000017,shallow\n" * 30_000)
    tracemalloc.start()
    with open_cases(str(path), None) as sheet:
        assert sum(1 for _ in sheet.rows) == 30_000
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < path.stat().st_size


def test_an_archive_that_unpacks_too_far_is_refused(saved, monkeypatch):
    monkeypatch.setattr(long_text, "MAX_BYTES", 1000)
    with pytest.raises(errors.InputError, match="passes the limit"):
        cases(saved(gzip.compress(b"a\n" * 1000)))


def test_parquet_keeps_what_pandas_saved(tmp_path):
    frame = pd.DataFrame(
        {
            "lot": ["007", "NA"],
            "Etch": pd.Categorical(["deep", None]),
            "Jam": [True, False],
            "Dose": np.float32([0.1, np.nan]),
            "Count": [12345678901.0, None],
            "Heat": pd.arrays.IntervalArray.from_breaks([0, 5, 10]),
        },
        pd.RangeIndex(3, 5, name="Shift"),
    )
    frame.to_parquet(path := tmp_path / "cases")
    assert cases(path) == (
        (*frame.columns, "Shift"),
        [
            (1, ["007", "deep", "true", "0.1", "12345678901", "(0, 5]", "3"]),
            (2, ["NA", "", "false", "", "", "(5, 10]", "4"]),
        ],
    )
    frame[["Etch", "lot"]].set_index("lot").to_parquet(path)
    assert dict(read_observations(path, ["Etch"])) == {"007": {"Etch": "deep"}, "NA": {}}


def test_parquet_that_cannot_be_read_says_why(saved, monkeypatch):
    data = pd.DataFrame({"A": ["a"] * 9}).to_parquet()
    with pytest.raises(errors.InputError, match="damaged"):
        cases(saved(data[:-9]))
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(errors.InputError, match="pip install pyarrow"):
        cases(saved(data))


def test_observations_from_a_frame_and_exact_keys():
    frame = pd.DataFrame({"ChuckWear": ["pristine", "abraded"], "lot": ["l1", "L2"]})[1:]
    answers = []
    for rows in {"L2": {"ChuckWear": "abraded"}}, frame, frame.set_index("lot"):
        federation = simulate(example_models(), observations={"vendor": rows})
        with pytest.warns(errors.CCBNetWarning, match="one of its rows was used"):
            answers.append(federation.query("fab", "Overlay", key="l2").probabilities[0])
    assert answers == pytest.approx([answers[0]] * 3)
    assert answers[0] != pytest.approx(federation.query("fab", "Overlay").probabilities[0])
    strict = simulate(example_models(), observations={"vendor": frame}, exact_keys={"vendor": True})
    with pytest.raises(errors.UnknownNameError):
        strict.query("fab", "Overlay", key="l2")
