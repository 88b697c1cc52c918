"""python -m audits.checker CERTIFICATE. Exits with 0 if accepted, 1 if not, 2 if unreadable."""

import json
import sys
import zlib
from pathlib import Path

from audits.checker import check
from audits.checker.terms import Rejected


def main(arguments: list[str]) -> int:
    if len(arguments) != 1 or arguments[0].startswith("-"):
        print(__doc__, file=sys.stderr)
        return 2
    try:
        views = check(json.loads(Path(arguments[0]).read_bytes()))
    except Rejected as error:
        print(f"rejected: {error}")
        return 1
    except (
        OSError,
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        ArithmeticError,
        RecursionError,
        zlib.error,
    ) as error:
        advice = "write one with ccbnet-audit prove --certificate FILE"
        print(f"{arguments[0]} is no certificate ({error!s:.200}); {advice}", file=sys.stderr)
        return 2
    print(f"accepted: {views} views")
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
