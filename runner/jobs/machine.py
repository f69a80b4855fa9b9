"""What this process may use, inside a container or a batch job too."""

import math
import os
import shutil
from contextlib import suppress
from pathlib import Path

_OWN_GROUPS = Path("/proc/self/cgroup")
_ALL_GROUPS = Path("/sys/fs/cgroup")


def _control_groups(controller: str) -> set[Path]:
    """This process's cgroups, of either version, and all above them: each one's limit binds."""
    groups = {_ALL_GROUPS}
    with suppress(OSError, ValueError):
        for line in _OWN_GROUPS.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = Path(name.lstrip("/"))
                groups |= {_ALL_GROUPS / controllers / group for group in (own, *own.parents)}
    return groups


def _limit(group: Path, *names: str) -> list[int]:
    """The numbers in a cgroup's files; none if they are absent, or say `max` or -1."""
    with suppress(OSError, ValueError):
        numbers = [int(word) for name in names for word in (group / name).read_text().split()]
        return numbers if min(numbers) > 0 else []
    return []


def _resource_limit(name: str) -> float:
    with suppress(ImportError):
        import resource

        limit = resource.getrlimit(getattr(resource, name))[0]
        return math.inf if limit == resource.RLIM_INFINITY else limit
    return math.inf


def cores() -> int:
    """The number of cores that this process may use, by its affinity and any CPU quota."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [count or 1]
    for group in _control_groups("cpu"):
        quota = _limit(group, "cpu.max") or _limit(group, "cpu.cfs_quota_us", "cpu.cfs_period_us")
        if quota:
            allowed_time, period = quota
            limits.append(math.ceil(allowed_time / period))
    return min(limits)


def memory_bytes() -> float:
    """The least of the physical memory and of every limit on this process's memory."""
    limits = [_resource_limit("RLIMIT_AS")]
    for group in _control_groups("memory"):
        limits += _limit(group, "memory.max") + _limit(group, "memory.limit_in_bytes")
    with suppress(AttributeError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    return min(limits)


def free_disk_bytes(path: Path) -> float:
    """The free space on the disk that holds `path`, which need not exist yet."""
    for place in path.absolute(), *path.absolute().parents:
        with suppress(OSError):
            return shutil.disk_usage(place).free
    return math.inf
