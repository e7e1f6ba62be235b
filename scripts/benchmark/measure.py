"""Clocks and peak memory, of a call or of a whole process."""

import json
import os
import resource
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

_CACHES = ("JAX_COMPILATION", "JAXMORT_CACHE")


def timed(call: Callable[[], Any], repeats: int = 1) -> tuple[dict[str, float], Any]:
    """The wall and CPU seconds of the fastest call, and its result."""
    runs = []
    for _ in range(repeats):
        wall, cpu = time.perf_counter(), time.process_time()
        result = call()
        runs.append({"wall": time.perf_counter() - wall, "cpu": time.process_time() - cpu})
    return min(runs, key=lambda run: run["wall"]), result


def process(command: Sequence[str], **environment: str) -> tuple[dict[str, float], str]:
    """A command's wall and CPU seconds and peak megabytes, and what it printed."""
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(_CACHES)}
    launcher = [sys.executable, "-S", __file__, *command]
    done = subprocess.run(launcher, stdout=subprocess.PIPE, text=True, env=inherited | environment)
    if done.returncode:
        raise SystemExit(f"{' '.join(command)} failed.")
    printed, _, usage = done.stdout.rstrip().rpartition("\n")
    return json.loads(usage), printed


def peak_mb(who: int) -> float:
    return resource.getrusage(who).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def _launch(command: Sequence[str]) -> dict[str, float]:
    """Run from a small process, since a child's peak memory starts at its parent's."""
    started = time.perf_counter()
    if subprocess.run(command).returncode:
        sys.exit(1)
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return {
        "wall": time.perf_counter() - started,
        "cpu": usage.ru_utime + usage.ru_stime,
        "peak_mb": peak_mb(resource.RUSAGE_CHILDREN),
    }


def contender(
    name: str, environment: dict[str, str] | None = None, **arguments: Any
) -> dict[str, Any]:
    """Run a function of `contenders` in a new process, with no cache of compiled code."""
    command = [sys.executable, "-P", "-m", "benchmark.contenders", name, json.dumps(arguments)]
    usage, printed = process(command, JAXMORT_CACHE="", **environment or {})
    return {"peak_mb": usage["peak_mb"]} | json.loads(printed.splitlines()[-1])


def in_r(script: str, package: str, *arguments: str) -> dict[str, dict[str, Any]]:
    """By the package's name and version, the times and `numbers` that a script prints last.
    Nothing, where R or the package is missing."""
    if not shutil.which("Rscript"):
        return {}
    usage, printed = process(
        ["Rscript", str(Path(__file__).with_name(script)), package, *arguments]
    )
    if not printed.strip():
        return {}
    version, *words = printed.splitlines()[-1].split()
    wall, cpu, *numbers = map(float, words)
    return {f"{package} {version}": usage | {"wall": wall, "cpu": cpu, "numbers": numbers}}


if __name__ == "__main__":
    print(json.dumps(_launch(sys.argv[1:])))
