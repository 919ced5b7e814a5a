"""Multilevel Monte Carlo from the records of coupled levels.

With Q_j a quantity on level j, E[Q_J] = E[Q_first] + Σ E[Q_j − Q_(j−1)]. Each difference takes two runs of
`isofield sample` that share their seed and their --noise-level. The files are extended until the standard error is
reached, with counts in proportion to √(variance / cost). The cost of a sample is modelled as its coefficients.

The surface comes first. Options that are not listed here go to `isofield sample`; --nu, --range and --sigma are 1 and
--tol is 1e-4 unless they are given. The same command goes on after a kill, or to a smaller --error.
"""

from __future__ import annotations

import argparse
import csv
import json
import math
import os
import shlex
import statistics
import subprocess
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

PROGRAM = os.environ.get("ISOFIELD", "isofield")
BATCH = 16
"""Samples are drawn in multiples of this, which fill the SIMD lanes."""
PILOT = 4 * BATCH
"""Every term starts with so many samples, to estimate its variance."""
DEFAULTS = {("--nu", "--beta"): "1", ("--range", "--kappa"): "1", ("--sigma",): "1", ("--tol",): "1e-4"}


def run(command: list[str]) -> tuple[Any, str]:
    """The JSON that a command prints, if any, and its messages. Those are shown only if it fails."""
    done = subprocess.run(command, capture_output=True, text=True, stdin=subprocess.DEVNULL, check=False)
    if done.returncode != 0:
        print(f"{shlex.join(command)}\n{done.stderr}", end="", file=sys.stderr)
        sys.exit(done.returncode if done.returncode > 0 else 1)
    return json.loads(done.stdout or "null"), done.stderr


@dataclass
class Term:
    """The quantity on one level, less that on the level below unless it is the coarsest."""

    levels: list[int]
    seed: int
    sample: list[str]
    folder: Path
    values: list[float] = field(default_factory=list)
    """Of the term."""
    finest: list[float] = field(default_factory=list)
    """Of the quantity on its own level."""
    dofs: list[int] = field(default_factory=list)
    ranks: int = 0
    warnings: list[str] = field(default_factory=list)

    def path(self, level: int) -> Path:
        return self.folder / f"term-{self.levels[0]}-level-{level}.h5"

    def stored(self) -> int:
        """The samples that an earlier job has begun."""
        paths = [path for path in map(self.path, self.levels) if path.exists()]
        return max((run([PROGRAM, "info", str(path), "--json"])[0]["samples"] for path in paths), default=0)

    def draw(self, count: int) -> None:
        columns, self.dofs = [], []
        for level in self.levels:
            path, table = self.path(level), self.path(level).with_suffix(".csv")
            options = f"-j {level} --noise-level {self.levels[0]} --seed {self.seed} -n {count}".split()
            summary, log = run([*self.sample, *options, "--no-fields", "--resume", "--json", f"--output={path}"])
            run([PROGRAM, "export", str(path), "--force", f"--output={table}"])
            with table.open(encoding="utf-8") as lines:
                columns.append([float(row[1]) for row in list(csv.reader(lines))[1:]])
            self.dofs.append(summary["dofs"])
            self.ranks = summary["ranks"]
            if level == self.levels[0]:
                self.warnings += [line for line in log.splitlines() if line.startswith("warning:")]
        self.finest, self.values = columns[0], [fine - sum(coarse) for fine, *coarse in zip(*columns)]

    @property
    def variance(self) -> float:
        return statistics.variance(self.values)


def optimal_counts(terms: list[Term], error: float) -> list[int]:
    """The counts that reach a standard error at the least cost."""
    total = sum(math.sqrt(term.variance * sum(term.dofs)) for term in terms)
    return [BATCH * math.ceil(math.sqrt(term.variance / sum(term.dofs)) * total / error**2 / BATCH) for term in terms]


def report(terms: list[Term], name: str) -> None:
    for warning in dict.fromkeys(terms[-1].warnings):
        print(warning, file=sys.stderr)
    print("level  coefficients  mean of term    variance   samples  ranks")
    for term in terms:
        mean, count = statistics.fmean(term.values), len(term.values)
        print(f"{term.levels[0]:5} {term.dofs[0]:13} {mean:13.5g} {term.variance:11.3e} {count:9} {term.ranks:6}")
    variance = sum(term.variance / len(term.values) for term in terms)
    if variance > 0:
        plain = statistics.variance(terms[-1].finest) / variance * terms[-1].dofs[0]
        cost = sum(len(term.values) * sum(term.dofs) for term in terms)
        print(f"saving: a factor of {plain / cost:.1f} over plain Monte Carlo, modelled by the coefficients drawn")
    else:
        print("warning: all samples gave the same value, so the standard error says nothing", file=sys.stderr)
    estimate = sum(statistics.fmean(term.values) for term in terms)
    print(f"expected {name}: {estimate:.7g} ± {math.sqrt(variance):.2g} (one standard error)")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False
    )
    parser.add_argument("--record", metavar="NAME=KIND(EXPR)", help="the quantity [default: the area above THRESHOLD]")
    parser.add_argument("--threshold", type=float, default=1.0)
    parser.add_argument("--coarsest", type=int, default=2, help="the coarsest level")
    parser.add_argument("-j", "--level", type=int, default=5, help="the finest level, whose expectation is estimated")
    parser.add_argument(
        "--error", type=float, default=2e-3, help="the standard error; without --record, as a share of the area"
    )
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--folder", type=Path, default=Path("multilevel"), help="for the files of the terms")
    parser.add_argument("--launcher", default="", help="such as 'mpirun -n 8'")
    given, problem = parser.parse_known_args()
    if not (0 <= given.coarsest <= given.level and 0 < given.error < math.inf):
        parser.error("--coarsest must be from 0 to --level, and --error must be positive")
    names = {word.partition("=")[0] for word in problem}
    if "--covariance-error" in names:
        parser.error("the levels state the accuracy here: give -j in place of --covariance-error")
    problem = problem if problem and not problem[0].startswith("-") else ["sphere", *problem]
    problem += [f"{options[0]}={value}" for options, value in DEFAULTS.items() if names.isdisjoint(options)]

    record, error = given.record or f"area=integral(u > {given.threshold!r})", given.error
    if given.record is None:
        error *= run([PROGRAM, "info", *problem, "-j", str(given.coarsest), "--json"])[0]["area"]
    folder, sample = given.folder.absolute(), [*shlex.split(given.launcher), PROGRAM, "sample", *problem]
    folder.mkdir(parents=True, exist_ok=True)
    terms = []
    for level in range(given.coarsest, given.level + 1):
        levels = [level] if level == given.coarsest else [level, level - 1]
        # The terms must be independent, so no two share a seed.
        terms.append(Term(levels, (256 * given.seed + level) % 2**64, [*sample, f"--record={record}"], folder))
    counts = [max(PILOT, term.stored()) for term in terms]
    while short := [(term, count) for term, count in zip(terms, counts) if len(term.values) < count]:
        for term, count in short:
            print(f"level {term.levels[0]}: drawing up to {count} samples", flush=True)
            term.draw(count)
        counts = optimal_counts(terms, error)
    report(terms, record.partition("=")[0])


if __name__ == "__main__":
    main()
