"""Refuse a job that cannot fit, before any work is done."""

import contextlib
import math
import os
import sys
from pathlib import Path

from qpalgebra.errors import SizeLimitError

_TRIFLE = 2**20  # bytes, for which asking the system takes longer than the job
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_bytes() -> int:
    """The least of the machine's free memory and the limits on this process, as far as known."""
    limits = [sys.maxsize]
    with contextlib.suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with contextlib.suppress(OSError, IndexError, ValueError):
        free = Path("/proc/meminfo").read_text().split("MemAvailable:")[1]
        limits.append(1024 * int(free.split()[0]))
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    with contextlib.suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)


def check_memory(shape: tuple[int, int, int], work_bytes: int) -> None:
    """``shape`` counts the complex matrices of the result, their rows and their columns."""
    needed = 16 * math.prod(shape) + work_bytes
    if needed > _TRIFLE and needed > (available := available_bytes()):
        raise SizeLimitError(
            f"The kernels need {needed / 1e9:,.2f} GB for {shape[0]} × {shape[1]:,} × {shape[2]:,} "
            f"complex elements, and {available / 1e9:,.2f} GB are available. Pass the "
            "configurations in parts, or fewer operators at a time."
        )
