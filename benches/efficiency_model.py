"""A model, not a measurement, of a long ensemble and of one huge field on a large machine.

Small jobs are really run, for the busiest rank's work, which is processor time outside MPI, and for its counts of
messages, bytes and reductions. These do not grow when the ranks outnumber the cores. Communication is taken to cost

    messages * latency + bytes / bandwidth + reductions * 2 log2(R) * latency + 2 * reduced bytes / bandwidth

An ensemble: a batch of 16 samples on R ranks takes their work and communication, plus one reduction over all cores, and
no less than the shared disk needs for the rows of all groups.

One field, on the square: a run with fewer patches and levels gives the steps, the work for each coefficient and the
traffic, whose messages grow with the levels and whose bytes with the root of a rank's coefficients. Runs on level 0
with all patches, on two numbers of ranks, give the part of the set-up, of a step and of the memory that more ranks do
not shrink: the surface, and the top of the coarsest level's elimination tree.

The model credits no overlap of messages with work. It leaves out the memory bandwidth that the cores of a node share,
and the wait for the slowest rank.

    ISOFIELD=target/release/isofield python3 benches/efficiency_model.py
"""

from __future__ import annotations

import argparse
import math
from collections.abc import Callable
from dataclasses import dataclass

from ranks import LAUNCHER, Summary, print_heading, print_row, run

BATCH = 16
MODEL = ["--beta", "0.75", "--kappa", "10", "--tol", "1e-4"]


@dataclass
class Machine:
    cores: int
    latency: float
    bandwidth: float
    disk: float

    def exchange(self, messages: float, size: float) -> float:
        return messages * self.latency + size / self.bandwidth

    def reductions(self, counts: dict[str, int], ranks: int) -> float:
        return self.exchange(counts["reductions"] * 2 * math.log2(ranks), 2 * counts["reduction_bytes"])


def ensemble(launcher: str, level: int, counted: list[int], machine: Machine) -> None:
    problem = ["drilled-cube", "-j", str(level), "-p", "3", *MODEL]
    runs = [run(launcher, [*problem, "-n", str(BATCH)], ranks) for ranks in [1, *counted]]
    alone, dofs = runs[0]["work_seconds"]["solve"], runs[0]["dofs"]
    print(f"An ensemble of `{' '.join(problem)}`, with {dofs:,} coefficients and {runs[0]['preconditioner']}.")
    print("Measured for one batch, but for the modelled efficiencies in the last two columns.\n")
    print_heading("ranks per field", "work s", "messages", "MB sent", "reductions", "`--no-fields`", "fields stored")
    for summary in runs:
        ranks, counts, work = summary["ranks_per_field"], summary["communication"], summary["work_seconds"]["solve"]
        groups = machine.cores // ranks
        seconds = work + machine.exchange(counts["messages"] + 2 * math.log2(machine.cores), counts["bytes"])
        seconds += machine.reductions(counts, ranks)
        stored = max(seconds, groups * BATCH * 8 * dofs / machine.disk)
        efficiencies = (f"{groups * alone / (machine.cores * time):.0%}" for time in (seconds, stored))
        sent = f"{counts['messages']:,}", f"{counts['bytes'] / 1e6:.1f}", f"{counts['reductions']:,}"
        print_row(ranks, f"{work:.2f}", *sent, *efficiencies)


def one_field(launcher: str, split: int, level: int, counted: list[int], machine: Machine) -> None:
    def square(split: int, level: int, ranks: int) -> Summary:
        return run(launcher, f"square --split {split} -j {level} --preconditioner v-cycle".split() + MODEL, ranks)

    few, many = counted[0], counted[-1]
    small_level = max(0, level - 2)
    alone, shared = (square(min(split, 3), small_level, ranks) for ranks in (1, many))
    coarse = [square(split, 0, ranks) for ranks in (few, many)]

    def repeated(cost: Callable[[Summary], float]) -> float:
        """The a of a + b / ranks."""
        return max(0.0, (many * cost(coarse[1]) - few * cost(coarse[0])) / (many - few))

    patches, steps = 4**split, sum(alone["iterations"])
    dofs = (2**split * (2**level + 1) + 1) ** 2
    own = math.ceil(patches / machine.cores)
    ranks, growth = math.ceil(patches / own), dofs * own / patches / alone["dofs"]
    counts, top = shared["communication"], coarse[1]["communication"]
    top_share = steps / sum(coarse[1]["iterations"])
    seconds = {
        "set-up that every rank repeats": repeated(lambda summary: summary["work_seconds"]["setup"]),
        "set-up of its own patches": alone["work_seconds"]["setup"] * growth,
        "writing `/space/dof_map`": 8 * dofs / machine.disk,
        "solves on its own patches": alone["work_seconds"]["solve"] * growth,
        "the top of the coarsest level": repeated(lambda summary: summary["work_seconds"]["solve"]) * top_share
        + machine.exchange(top["messages"], top["bytes"]) * top_share,
        "exchange": machine.exchange(
            counts["messages"] * (level + 1) / (small_level + 1), counts["bytes"] * math.sqrt(growth * many)
        ),
        "reductions": machine.reductions(counts, ranks),
        "writing the field": 8 * dofs / machine.disk,
    }
    print(f"\nOne field of `square --split {split} -j {level} {' '.join(MODEL)} --preconditioner v-cycle`, modelled:")
    print(f"{dofs:,} coefficients on {ranks:,} ranks, in {steps} steps. Each rank holds", end=" ")
    print(f"{repeated(lambda summary: summary['peak_memory_bytes']) / 1e6:.0f} MB beside its share.\n")
    print_heading("part", "seconds")
    for part, time in seconds.items():
        print_row(part, f"{time:.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--level", type=int, default=6, help="of the ensemble")
    parser.add_argument("--field", type=int, nargs=2, default=[7, 8], metavar=("SPLIT", "LEVEL"), help="of the field")
    parser.add_argument("--ranks", type=int, nargs=2, default=[4, 16], help="ranks per field to count")
    parser.add_argument("--launcher", default=LAUNCHER)
    parser.add_argument("--cores", type=int, default=10_000)
    parser.add_argument("--latency", type=float, default=2e-6, help="assumed seconds per message")
    parser.add_argument("--bandwidth", type=float, default=2e8, help="assumed bytes per second for each rank")
    parser.add_argument("--disk", type=float, default=1e10, help="assumed bytes per second into the one file")
    given = parser.parse_args()
    machine = Machine(given.cores, given.latency, given.bandwidth, given.disk)
    print(f"Assumed: {machine}\n")
    ensemble(given.launcher, given.level, given.ranks, machine)
    split, level = given.field
    one_field(given.launcher, split, level, given.ranks, machine)


if __name__ == "__main__":
    main()
