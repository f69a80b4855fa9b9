"""What a correction declares about itself."""

from dataclasses import dataclass

from ..assembly import Feature


@dataclass(frozen=True)
class Correction(Feature):
    is_weighted: bool = False  # its paths carry the weights Z
    keeps_log_z: bool = False
    couples_paths: bool = False  # so that the whole ensemble is one block
    reference: str = "additive"  # the correction that `reference=fine` takes
