"""The hardware and the software that a benchmark ran on."""

import os
import platform
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import ocp
from comparisons.benchmark.series import Record


def describe() -> Record:
    versions = {"entropy-ocp": ocp.__version__, "python": platform.python_version()}
    for package in ("numpy", "scipy", "numba", "casadi", "dynamiqs", "jax"):
        with suppress(PackageNotFoundError):
            versions[package] = version(package)
    return {
        "processor": _processor(),
        "cores": os.cpu_count(),
        "system": f"{platform.system()} {platform.machine()}",
        "versions": versions,
    }


def _processor() -> str:
    with suppress(OSError, IndexError):
        return (
            Path("/proc/cpuinfo").read_text().split("model name")[1].splitlines()[0].strip("\t :")
        )
    return platform.processor() or "unknown processor"
