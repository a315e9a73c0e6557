"""Times the README's first command in a fresh clone, and then `bilevel --help` against a bare interpreter."""

import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).parents[1]
SETUP_TARGET, HELP_TARGET = 60.0, 0.5


def seconds(command: str, folder: str) -> float:
    started = time.perf_counter()
    environment = os.environ | {"PIP_NO_CACHE_DIR": "1"}
    subprocess.run(command, shell=True, check=True, cwd=folder, env=environment, stdout=subprocess.DEVNULL)
    return time.perf_counter() - started


def main() -> int:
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


if __name__ == "__main__":
    sys.exit(main())
