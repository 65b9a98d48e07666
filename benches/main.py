"""The benchmarks. Start them with benches/run."""

import argparse
import os
import shutil

import against_peers
import own_targets
from measure import SCRATCH, qalyx

SECTIONS = {"peers": against_peers.report, "targets": own_targets.report_targets, "scaling": own_targets.report_growth}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"some of {', '.join(SECTIONS)}; all by default")
    parser.add_argument("--rounds", type=int, default=3, help="runs of each, of which the median counts")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"there is no section {', '.join(unknown)}")
    SCRATCH.mkdir(parents=True, exist_ok=True)
    vectors = qalyx("hip", "--draws", 0).printed["instruction_set"]
    print(f"{os.cpu_count()} CPUs with {vectors}; medians of {arguments.rounds} runs")
    for section in arguments.sections or SECTIONS:
        SECTIONS[section](arguments.rounds)
    shutil.rmtree(SCRATCH)


if __name__ == "__main__":
    main()
