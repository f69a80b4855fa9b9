"""What this process may use, inside a container or a batch job too."""

import math
import os
import shutil
from contextlib import suppress
from pathlib import Path


def _control_group(name: str) -> list[int]:
    """The numbers in one of Linux's cgroup limits; none if it is absent or `max`."""
    with suppress(OSError, ValueError):
        return [int(word) for word in Path("/sys/fs/cgroup", name).read_text().split()]
    return []


def _resource_limit(name: str) -> float:
    with suppress(ImportError):
        import resource

        limit = resource.getrlimit(getattr(resource, name))[0]
        return math.inf if limit == resource.RLIM_INFINITY else limit
    return math.inf


def cores() -> int:
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    quota = _control_group("cpu.max")
    return min(count or 1, math.ceil(quota[0] / quota[1])) if quota else count or 1


def memory_bytes() -> float:
    limits = [_resource_limit("RLIMIT_AS"), *_control_group("memory.max")]
    with suppress(AttributeError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    return min(limits)


def free_disk_bytes(path: Path) -> float:
    """Where `path` is, or would be."""
    for place in path.absolute(), *path.absolute().parents:
        with suppress(OSError):
            return shutil.disk_usage(place).free
    return math.inf
