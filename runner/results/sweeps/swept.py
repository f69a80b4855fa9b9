"""The settings that a sweep varies, and its jobs as sets that differ in only some of them."""

from collections import defaultdict
from collections.abc import Collection, Sequence

from ....models.errors import InputError
from ....models.language.parser import number
from ..summary import Summary

METHOD = ("scheme", "correction", "correction.cap", "correction.rho")


def swept_keys(jobs: Sequence[Summary]) -> list[str]:
    return list({key: None for job in jobs for key in job["swept"]})


def column_titles(keys: Sequence[str], taken: Collection[str]) -> dict[str, str]:
    """Each key's last word, unless another column has that title."""
    short = [key.rpartition(".")[2] for key in keys]
    return {
        key: key if word in taken or short.count(word) > 1 else word
        for key, word in zip(keys, short, strict=True)
    }


def position(job: Summary, key: str) -> float | None:
    """The job's value of a swept setting, if that is a number."""
    try:
        return number(job["swept"].get(key, "").removesuffix("%"))
    except InputError:
        return None


def numeric_keys(jobs: Sequence[Summary]) -> list[str]:
    return [key for key in swept_keys(jobs) if all(position(job, key) is not None for job in jobs)]


def model_keys(jobs: Sequence[Summary]) -> list[str]:
    """The numbers that change the question, and not the way in which it is answered."""
    keys = (key for key in numeric_keys(jobs) if key.startswith("model.") or key == "t_end")
    return [key for key in keys if key != "model.dt"]


def compares_methods(jobs: Sequence[Summary]) -> bool:
    return not {"dt", *METHOD}.isdisjoint(swept_keys(jobs))


def groups(jobs: Sequence[Summary], *free: str) -> list[list[Summary]]:
    """The sets of jobs that differ only in the `free` settings."""
    found = defaultdict(list)
    for job in jobs:
        found[repr(sorted(swept_but(job, *free).items()))].append(job)
    return list(found.values())


def swept_but(job: Summary, *free: str) -> dict[str, str]:
    return {key: value for key, value in job["swept"].items() if key not in free}
