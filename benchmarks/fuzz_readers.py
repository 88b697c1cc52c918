"""Fuzz one file reader with atheris. Any error but a named one, or a broken model, is a crash."""

import argparse
import re
import sys
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

import atheris
import numpy as np

with atheris.instrument_imports(include=["ccbnet_secure"]):
    from ccbnet_secure._files.federation_file import parse_federation
    from ccbnet_secure._files.formats import parse_model
    from ccbnet_secure._files.formats.bif_writer import to_bif
    from ccbnet_secure._files.formats.text import decode
    from ccbnet_secure._files.observation_file import parse_observations
    from ccbnet_secure._files.query_file import parse_queries
    from ccbnet_secure.errors import CCBNetWarning, InputError

SAMPLES = Path(__file__).parent.parent / "tests" / "formats" / "samples"
# Coverage does not see inside a regular expression, so the fuzzer is given the words to try.
WORDS = """default table property continuous decision utility class subtype state_values interval
number boolean functable levels numstates statetitles CONSTANT FALSE delays define #0 MARKOV /* */
<!ENTITY SYSTEM &e; &#38; <![CDATA[ ]]> dynamic 1e-400 1e999 -0 nan inf null true sep=; \\u0000
@undef @imposs param UTILITY INFINITY function max NOISY_MAX STRENGTHS RESULTINGSTATES /# #/ ci"""


def check_model(text: str, source: str) -> None:
    network = parse_model(text, source)[1]
    try:
        again = parse_model(to_bif(network), source)[1]
    except InputError as error:
        raise AssertionError("what was read cannot be written and read again") from error
    assert again.states == network.states
    for variable, table in network.tables.items():
        assert table.values.min() >= 0
        assert abs(table.values.sum(axis=0) - 1).max() < 1e-12
        assert again.tables[variable].parents == table.parents
        assert np.array_equal(again.tables[variable].values, table.values)


READERS: dict[str, Callable[[str, str], object]] = {
    **dict.fromkeys(("bif", "xml", "xdsl", "net", "dne", "uai", "dsl", "dsc", "xbn"), check_model),
    "jsonl": parse_queries,
    "csv": parse_observations,
    "toml": lambda text, source: parse_federation(text, Path(source)),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("format", choices=READERS)
    parser.add_argument("--seconds", type=int, default=120)
    args = parser.parse_args()

    def read(data: bytes) -> None:
        try:
            READERS[args.format](decode(data, "input", InputError), "input")
        except InputError as error:
            if "input" not in str(error):
                raise AssertionError("the message does not name the file") from error

    folder = Path(tempfile.mkdtemp(prefix=f"fuzz-{args.format}-"))  # kept: crashes go here
    (folder / "corpus").mkdir()
    words = set(WORDS.split())
    for sample in SAMPLES.glob(f"*.{args.format}"):
        (folder / "corpus" / sample.name).write_bytes(sample.read_bytes())
        words.update(re.findall(r"\w+", sample.read_text(encoding="utf-8")))
    escaped = ("".join(f"\\x{byte:02x}" for byte in word.encode()) for word in sorted(words))
    (folder / "words").write_text("".join(f'"{word}"\n' for word in escaped))
    options = {
        "max_total_time": args.seconds,
        "timeout": 20,
        "dict": folder / "words",
        "artifact_prefix": f"{folder}/",
    }
    warnings.simplefilter("error")
    warnings.simplefilter("ignore", CCBNetWarning)
    flags = [f"-{name}={value}" for name, value in options.items()]
    atheris.Setup([sys.argv[0], str(folder / "corpus"), *flags], read)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
