"""A long run of the kernels' checks: python -m benchmarks.fuzz_kernel [--constant-time]."""

import argparse
import sys

from audits.reports.verify import summary
from audits.results.verify import Verification
from audits.verify import kernel
from audits.verify.kernel_calls import differences as differences


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=20_000)
    parser.add_argument("--constant-time", action="store_true", help="in place of the sanitisers")
    args, report = parser.parse_args(), Verification("sealed", "declared", 0, 0.0)
    (kernel.constant_time if args.constant_time else kernel.sanitised)(report, args.cases)
    print("\n".join(summary(report)))
    return int(not report.passed)


if __name__ == "__main__":
    sys.exit(main())
