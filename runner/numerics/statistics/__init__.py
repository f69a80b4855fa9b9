"""What is measured of an ensemble. A statistic is one file, and an entry of this list."""

from .errors import Errors
from .means import Means
from .scramblings import Scramblings
from .statistic import Statistic

STATISTICS: list[Statistic] = [Means(), Errors(), Scramblings()]
