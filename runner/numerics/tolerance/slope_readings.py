"""What one run says about the slopes of the targets, as further measures of its Reading."""

from dataclasses import replace
from typing import Any

import numpy as np

from .readings import Reading, SlopeReading

_ERROR_PER_DOUBLING = 0.5  # a third if the mean is smooth in the parameter, and 1 at a corner


def with_slopes(reading: Reading, slopes: SlopeReading) -> Reading:
    zeros = np.zeros(len(reading.value))
    unseen = _ERROR_PER_DOUBLING * 2 * slopes.doubling_stderr  # shrinks as paths are added
    more = {
        "value": slopes.value,
        "stderr": slopes.stderr,
        "sampling": slopes.sampling + unseen,
        "change": slopes.change,
        "noise": slopes.noise,
        "is_probability": np.zeros(len(slopes.of), bool),
        "is_heavy": slopes.is_heavy > 0,
        "is_constant": reading.is_constant[slopes.of],
    }
    longer: dict[str, Any] = {key: np.append(getattr(reading, key), more[key]) for key in more}
    return replace(
        reading,
        **longer,
        spread=np.append(reading.spread + zeros, 0 * slopes.value),
        least_size=np.append(zeros, slopes.least_size),
        bias=np.append(zeros, _ERROR_PER_DOUBLING * np.abs(slopes.doubling)),
        overreach=np.append(zeros, slopes.overreach),
        bias_noise=np.append(zeros, unseen),
    )
