"""How a final run grows. Sobol' points often do better than a small run foretells, so in stages."""

import math

from ...plan import power_below
from ..problem import Sizes

MOST_GROWTH = 8
_LEAST_FREE_GROWTH, _MOST_FREE_GROWTH = 1.1, 1.5


def grown(paths: int, needed: float, affordable: float, sizes: Sizes) -> int:
    """The next size of a final run, for which so many more paths are affordable."""
    if sizes.has_any_size:  # a forecast from few replicas is rough, so it is approached by thirds
        least, most = (
            paths * _LEAST_FREE_GROWTH,
            min(_MOST_FREE_GROWTH * paths, paths + affordable, sizes.most),
        )
        return int(min(max(min(needed, least + (needed - paths) / 3), least), most))
    in_stages = power_below(min(max(needed / 2, 2 * paths), MOST_GROWTH * paths))
    if paths < sizes.large:
        return min(in_stages, power_below(affordable))
    quarter = power_below(paths) // 4
    wanted = in_stages if needed >= 2 * paths else max(needed, paths + quarter)
    most = min(paths + affordable, sizes.most)
    return quarter * min(math.ceil(wanted / quarter), math.floor(most / quarter))
