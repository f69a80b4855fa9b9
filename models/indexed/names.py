"""The names of a family's elements, such as u[3] and A[1,2]."""

import re
from collections.abc import Iterable, Sequence

Place = tuple[int, ...]

_ELEMENT = re.compile(r"(.+)\[(-?\d+(?:,-?\d+)?)\]")


def element(family: str, place: Place) -> str:
    if len(place) == 2:  # the commonest by far in a large model
        return f"{family}[{place[0]},{place[1]}]"
    return f"{family}[{','.join(map(str, place))}]" if place else family


def family_and_place(name: str) -> tuple[str, Place]:
    """A plain name is its own family, and has no place."""
    match = _ELEMENT.fullmatch(name)
    return (match[1], tuple(map(int, match[2].split(",")))) if match else (name, ())


def grouped(names: Iterable[str]) -> dict[str, list[str]]:
    """By family, in the order in which they first come."""
    groups: dict[str, list[str]] = {}
    for name in names:
        groups.setdefault(family_and_place(name)[0], []).append(name)
    return groups


def families(names: Iterable[str]) -> dict[str, list[str]]:
    """Likewise, without the plain names."""
    return {name: group for name, group in grouped(names).items() if group != [name]}


def with_elements(asked: Iterable[str], names: Sequence[str]) -> list[str]:
    """The asked names, with each family among `names` replaced by its elements."""
    known = families(names)
    return [each for name in asked for each in known.get(name, [name.replace(" ", "")])]
