"""Judges the programs of some seeds, and prints each fault in its smallest form.

python -m tools.programs FIRST COUNT
"""

import argparse
import collections
import functools
import sys

from tools.programs.grammar import drawn, function_of
from tools.programs.judging import Verdict, judged
from tools.programs.shrinking import shrunk


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int, help="the first seed")
    parser.add_argument("count", type=int)
    parser.add_argument("--reasons", action="store_true", help="count the refusals by reason")
    parser.add_argument("--slopes", action="store_true", help="compare their derivatives too")
    arguments = parser.parse_args()
    verdicts, reasons = collections.Counter(), collections.Counter()
    for seed in range(arguments.first, arguments.first + arguments.count):
        judge = functools.partial(judged, rolls_all=seed % 2, slopes=arguments.slopes)
        verdict, details = judge(body := drawn(seed))
        verdicts[verdict] += 1
        if verdict is Verdict.REFUSED:
            reasons[details.splitlines()[-1][:90]] += 1
        if verdict in (Verdict.WRONG, Verdict.CRASH):
            body = shrunk(
                body, lambda less, found=verdict, judge=judge: judge(less).verdict is found
            )
            details = judge(body).details
        if verdict.is_fault:
            print(f"# Seed {seed}, {verdict.value}: {details}\n{function_of(body)}", flush=True)
    for reason, count in reasons.most_common() if arguments.reasons else ():
        print(f"{count:5} {reason}")
    counts = ", ".join(f"{verdicts[verdict]} {verdict.value}" for verdict in Verdict)
    print(f"Python {sys.version.split()[0]}: {counts}")
    return any(verdict.is_fault for verdict in verdicts)


if __name__ == "__main__":
    sys.exit(main())
