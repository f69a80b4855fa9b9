"""One way to understand a file. A text file may have several, and the model's use picks one."""

from dataclasses import dataclass
from typing import Literal

from ..signals import Array

# Where the model could use an earlier reading too, this one loses, raises a doubt, or wins.
Standing = Literal["unlikely", "possible", "stated"]


@dataclass(frozen=True, eq=False)
class Reading:
    values: Array  # always of two dimensions
    kind: str = "a matrix as it stands"
    option: str = "layout: dense"  # which asks for this reading alone
    standing: Standing = "possible"
    fault: str = ""  # why it must be refused, if it is the one that the model can use
    note: str = ""  # what was assumed, as a sentence without its subject
