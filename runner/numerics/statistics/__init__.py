"""What is measured of an ensemble. A statistic is one file, and an entry of this list."""

from .covariance import Covariance
from .distribution import Distribution
from .errors import Errors
from .means import Means
from .rare import Rare
from .scramblings import Scramblings
from .signals.coherence import Coherences
from .signals.loads import Loads
from .slopes import Slopes
from .spectrum import Spectrum
from .start_up import StartUp
from .statistic import Statistic
from .uncertain import Uncertain
from .waiting import Waiting

STATISTICS: list[Statistic] = [
    Means(),
    Waiting(),
    StartUp(),
    Errors(),
    Rare(),
    Uncertain(),
    Loads(),
    Coherences(),
    Slopes(),
    Scramblings(),
    Distribution(),
    Covariance(),
    Spectrum(),
]
