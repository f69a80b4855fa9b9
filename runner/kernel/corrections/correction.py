"""What a correction declares about itself."""

from collections.abc import Callable
from dataclasses import dataclass, field

from ..assembly import Assembly, Feature
from ..noise.brownian import install_split


@dataclass(frozen=True)
class Correction(Feature):
    weak_order: float = field(kw_only=True)  # on a smooth equation
    is_weighted: bool = False  # its paths carry the weights Z
    keeps_log_z: bool = False
    has_delta: bool = True  # it moves each path by a δ, which estimates the error of its step
    has_areas: bool = False  # it draws H
    couples_paths: bool = False  # so that the whole ensemble is one block
    needs_curvature: bool = False  # the terms `curvature` and `LLf`
    split: Callable[[Assembly], None] = install_split  # sets the noise of each part of a step
    reference: str = "additive"  # the correction that `reference=fine` takes
