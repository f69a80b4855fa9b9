"""The records that all the compiled formulas share."""

from dataclasses import dataclass

from ..compiler.language import call, inlined, spread
from ..compiler.records import Integers, Lanes, Reals, Record, Rows
from ..compiler.terms import Coefficients, Term

OVERFLOWED, UNSOLVED = 1.0, 2.0  # the fate of a lost path; that of a live one is 0
LARGEST_STATE = 1e150
PACK, PATH, STEP, PART, COUNT = range(5)  # the entries of `Stepper.at`


@dataclass(eq=False)
class Packs(Record):
    """A block of consecutive paths. A pack's rows are its states, then those that stages claim."""

    first_path: int
    paths: int
    count: int
    rows: int
    values: Rows
    first_address: int  # of those


@dataclass(eq=False)
class Stepper(Record):
    """What the stages of a step share. A stage's own workspace is a subclass of this."""

    states: int
    noises: int
    seed: int
    parts: int  # that each step is split into
    stride: int  # parts taken at a time
    start: Coefficients
    end: Coefficients
    implicit_drift: bool
    implicit_noise: bool
    bounded: bool
    packs: Packs
    log_z_row: int  # NaN once the path is lost
    fate_row: int
    simpler_row: int  # counts the steps that had to be taken in a simpler way
    wiener_row: int
    at: Integers  # the pack's address and first path, the step, its part, and the moves so far
    whole: Reals  # [the length of that step]
    dW: Rows
    H: Rows  # the space–time Lévy areas, for a correction that draws them
    y: Rows  # the new state
    S: Rows
    probe: Rows  # a state, for any stage to use
    nearby: Rows  # likewise, two sets of the values of f
    cut: Rows  # the share of the step before its first event, and 1 if the path goes on after it
    crossing: Rows  # the state at that event
    met: Rows  # the most of each watched value just before or after an event of the step
    unsolved: Rows
    on_jump: Rows  # 1 if the step may have ended on a jump; then 1 for each state that did


@dataclass(eq=False)
class Program(Record):
    """Stages in order. Each is a routine(workspace, x, h), where x is a pack's rows."""

    count: int
    routines: Integers
    workspaces: Integers
    is_whole: Integers  # 1 for a stage that runs once for the whole block


@inlined
def run_stages(program: Program, first: int, end: int, x: Rows, h: float) -> None:
    for stage in range(first, end):
        call(program.routines[stage], program.workspaces[stage], x, h)


@inlined
def evaluate(term: Term, x: Rows) -> None:
    if term.count:
        call(term.code, term.clock, x, term.values)


@inlined
def entry_of(term: Term, columns: Integers, i: int, j: int) -> Lanes:
    """The value for state i and column j, or 0. `columns` is the term's `by` or its `noise`."""
    for e in range(term.first[i], term.first[i + 1]):
        if columns[e] == j:
            value: Lanes = term.values[e]
            return value
    return spread(0.0)
