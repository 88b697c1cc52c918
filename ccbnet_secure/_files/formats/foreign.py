"""Formats that are not read, so that a refusal can name the format and a way out."""

import re
from pathlib import PurePath

ADVICE = "save the model as BIF, XMLBIF 0.3, XDSL, DSL, Hugin NET, Netica DNE, DSC, XBN or UAI"

_EXPORT = "export it as Hugin NET, or build it in pgmpy and pass that object"
_AGRUM = 'load it in pyAgrum, and save it with saveBN(bn, "model.bif")'
_FORMATS: tuple[tuple[str, bytes | None, str, str], ...] = (
    # its name, how its bytes start, its suffixes, and the advice
    ("Netica's binary format", None, ".neta", "in Netica, save it under a name that ends in .dne"),
    ("a Hugin knowledge base", None, ".hkb", "in Hugin, save it as a NET file"),
    (
        "UnBBayes' XMLBIF",
        rb"(?s).{0,500}?<(?:\w+:)?(?:xmlbif|XMLBIF)[\s>]",
        "",
        "of that family only XMLBIF 0.3 is. In UnBBayes, save it as NET",
    ),
    ("OpenMarkov's ProbModelXML", rb"(?s).{0,500}?<ProbModelXML", ".pgmx", _EXPORT),
    ("PomdpX, a decision process", rb"(?is).{0,500}?<pomdpx", ".pomdpx", ADVICE),
    ("PMML", rb"(?s).{0,500}?<PMML", ".pmml", _EXPORT),
    ("an agena.ai model", None, ".cmp .cmpx .ast", _EXPORT),
    ("a BayesiaLab model", None, ".xbl", _EXPORT),
    ("a Bayes Server model", None, ".bayes", _EXPORT),
    ("Elvira's format", rb"(?s).{0,200}?Elvira format", ".elv", _EXPORT),
    ("Ergo's format", None, ".erg .ergo .ent", "open it in GeNIe, and save it as XDSL"),
    ("pyAgrum's own format", rb"(?s).{0,200}?GumJsonVersion", ".jgum .bgum .o3prm", _AGRUM),
    (
        "an R object",
        rb"RD[AX][23]\n|X\n\0\0\0",
        ".rds .rda .rdata",
        'load it in R, and save it with bnlearn::write.net("model.net", fitted)',
    ),
    (
        "a Python pickle (it can run code)",
        rb"\x80[\x02-\x05]",
        ".pkl .pickle .joblib",
        "if you trust it, load it yourself and pass the pgmpy object, or save that as BIF",
    ),
    ("a MATLAB file", rb"MATLAB \d", ".mat", _EXPORT),
    ("a Git LFS pointer", rb"version https://git-lfs", "", "fetch the model with git lfs pull"),
    ("a web page", rb"(?i)\s*<(?:!doctype )?html", "", "download the raw file instead"),
    ("a Graphviz drawing, with no tables", rb"\s*(?:strict )?digraph\b", ".dot .gv", ADVICE),
    ("a table of cases", None, ".csv .tsv .cas .arff .xlsx", f"learn a network from it; {ADVICE}"),
    ("JSON", rb'\s*(?:\[\s*)?\{\s*"', ".json", _EXPORT),
)


def refusal(start: bytes, source: str) -> str | None:
    """What to say about a file that starts no format that is read. Content outranks the suffix."""
    suffix = PurePath(source.lower().removesuffix(".gz")).suffix
    matches = [known for known in _FORMATS if known[1] and re.match(known[1], start[:1000])]
    matches += [known for known in _FORMATS if suffix in known[2].split()]
    return next((f"this is {name}, which is not read; {way}" for name, _, _, way in matches), None)
