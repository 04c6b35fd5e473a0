"""Each measurement has a new process, so that its memory and its first call are its own."""

import json
import os
import subprocess
import sys
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

_POOLS = (
    "NUMBA_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "OMP_NUM_THREADS",
    "MKL_NUM_THREADS",
    "PJRT_NPROC",
)
_ENVIRONMENT = dict.fromkeys(_POOLS, "1") | {
    "JAX_PLATFORMS": "cpu",
    "JAX_ENABLE_COMPILATION_CACHE": "false",
}


class MeasurementFailed(RuntimeError):
    """A measuring process ended without an answer."""


def isolated(function: str, /, *, one_core: bool = True, **keywords: Any) -> Any:
    """What `module:function` of this package returns in a new process. All travels as JSON."""
    output = python("-m", __name__, json.dumps([function, one_core, keywords]))
    return json.loads(output.splitlines()[-1])


def python(*arguments: str, codes: tuple[int, ...] = (0,)) -> str:
    """The output of a new interpreter with one thread for linear algebra."""
    done = subprocess.run(
        [sys.executable, *arguments],
        env=os.environ | _ENVIRONMENT,
        capture_output=True,
        text=True,
        errors="replace",
    )
    if done.returncode not in codes:
        said = done.stderr.strip().splitlines()
        raise MeasurementFailed(said[-1] if said else f"exit code {done.returncode}")
    return done.stdout


def peak_megabytes() -> float | None:
    """The most resident memory that this process has had; None on Windows."""
    # On Linux, getrusage would count the memory of the process that started this one.
    with suppress(OSError, IndexError):
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    if sys.platform == "win32":
        return None
    import resource

    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def _answer(function: str, one_core: bool, keywords: dict[str, Any]) -> None:
    # Before any import starts a thread, as only later threads inherit it.
    if one_core and hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    module, name = function.split(":")
    answer = getattr(import_module(f"{__package__}.{module}"), name)(**keywords)
    print(f"\n{json.dumps(answer)}")


if __name__ == "__main__":
    _answer(*json.loads(sys.argv[1]))
