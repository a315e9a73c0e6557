"""Times the README's first command in a fresh clone, and then `bilevel --help` against a bare interpreter.

With `--against CHECKOUT`, it times whole solves of small MPS files instead, as a ratio to that checkout's.
"""

import argparse
import os
import re
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
SMALL_FILES = [ROOT.parent / "shared" / "outside" / "mibs" / f"{name}.mps" for name in ("moore90", "knapsack")]
SETUP_TARGET, HELP_TARGET, RATIO_TARGET = 60.0, 0.5, 0.5


def seconds(command: str, folder: str) -> float:
    started = time.perf_counter()
    environment = os.environ | {"PIP_NO_CACHE_DIR": "1"}
    subprocess.run(command, shell=True, check=True, cwd=folder, env=environment, stdout=subprocess.DEVNULL)
    return time.perf_counter() - started


def first_use() -> int:
    first_command = re.findall(r"^python3 -m venv .*", (ROOT / "README.md").read_text(), re.MULTILINE)[0]
    with tempfile.TemporaryDirectory() as clone:
        subprocess.run(["git", "clone", "--quiet", ROOT, clone], check=True)
        setup = seconds(first_command, clone)
        bare, helping = (
            statistics.median(seconds(command, clone) for _ in range(11))
            for command in (".venv/bin/python -c pass", ".venv/bin/bilevel --help")
        )
    print(f"set up and solve the example: {setup:.1f} s (target {SETUP_TARGET:g} s)")
    print(f"bilevel --help: {helping:.2f} s (target {HELP_TARGET:g} s), {helping / bare:.1f} times a bare interpreter")
    return int(setup > SETUP_TARGET or helping > HELP_TARGET)


def cpu_seconds(arguments: list[str], checkout: Path) -> float:
    """`python -m` takes the package from the working folder, before any that is installed."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([sys.executable, "-m", *arguments], check=True, cwd=checkout, stdout=subprocess.DEVNULL)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def small_solves(other: Path, files: list[Path], runs: int) -> int:
    """The checkouts take turns, so that a change in the machine's load meets both."""
    for checkout in (ROOT, other):  # as an install does
        cpu_seconds(["compileall", "-q", "bilevel_models", "formulations", "instances"], checkout)
    ratios = []
    for file in files:
        for flags in ([], ["--json"], ["--solver", "open"]):
            command = ["bilevel_models", "solve", str(file.resolve()), *flags]
            rounds = [[cpu_seconds(command, checkout) for checkout in (ROOT, other)] for _ in range(runs)]
            ours, theirs = map(min, zip(*rounds, strict=True))
            ratios.append(ours / theirs)
            print(
                f"bilevel solve {' '.join([file.name, *flags])}: {ours:.2f} s of CPU against {theirs:.2f} s, "
                f"a ratio of {ratios[-1]:.2f} (target {RATIO_TARGET:g})"
            )
    return int(max(ratios) > RATIO_TARGET)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, metavar="CHECKOUT", help="a folder with another version's source")
    parser.add_argument("--files", type=Path, nargs="+", default=SMALL_FILES, metavar="MPS")
    parser.add_argument("--runs", type=int, default=7, help="of each command; the fastest counts")
    args = parser.parse_args()
    if args.against is None:
        return first_use()
    if not (args.against / "bilevel_models" / "__main__.py").is_file():
        parser.error(f"{args.against} is no checkout of this package")
    if missing := [file for file in args.files if not file.is_file()]:
        parser.error(f"{missing[0]} does not exist; name MPS files with --files")
    return small_solves(args.against, args.files, args.runs)


if __name__ == "__main__":
    sys.exit(main())
