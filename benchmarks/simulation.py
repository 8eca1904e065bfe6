"""Ten estimators on many draws, against the first release. Both run at once, each on one core, so that they
meet the same load. It needs the repository's history.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.common import insurance, verdict
from benchmarks.estimators import TEN, run

FIRST_RELEASE = "d55eea5"
ROOT = Path(__file__).resolve().parents[1]


def seconds_for(draws: int) -> float:
    study = insurance()
    run(study, "C, rare", "logit", list(TEN.values()), 4)  # loads the compiled code
    print("ready", flush=True)
    input()
    return run(study, "C, rare", "logit", list(TEN.values()), draws)[0]


def started_in(folder: Path, draws: int) -> subprocess.Popen[str]:
    """A process that uses the netexp of this folder."""
    return subprocess.Popen(
        [sys.executable, "-m", "benchmarks.simulation", "--alone", "--draws", str(draws)],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(ROOT), "NUMBA_NUM_THREADS": "1"},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def against_first_release(draws: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", FIRST_RELEASE, "netexp"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        both = [started_in(place, draws) for place in (ROOT, Path(folder))]
        for process in both:
            process.stdout.readline()
        for process in both:
            print(file=process.stdin, flush=True)
        now, first = (float(process.communicate()[0]) for process in both)
    figure = f"{now:.0f} s, {now / first:.2f} times the first release's time"
    verdict(f"ten estimators on {draws:,} draws", figure, "1", now <= first)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=3_000)
    parser.add_argument("--alone", action="store_true", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.alone:
        print(seconds_for(given.draws))
    else:
        against_first_release(given.draws)
