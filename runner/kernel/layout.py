"""The records that all the compiled formulas share."""

from dataclasses import dataclass

from ..compiler.language import call, compiled, inlined, larger, spread, where
from ..compiler.records import Integers, Lanes, Mask, Reals, Record, Rows
from ..compiler.terms import Coefficients, Term

OVERFLOWED, UNSOLVED = 1.0, 2.0  # the fate of a lost path; that of a live one is 0
LARGEST_STATE = 1e150

# The entries of `Stepper.at`: the pack's address and first path, the step of the grid, the part of
# it that a reference is taking, and the moves so far. Where a step is halved, DEPTH counts the
# halvings, and NODE numbers the sub-step: 0 is the whole, and n has the halves 2n + 1 and 2n + 2.
PACK, PATH, STEP, PART, COUNT, DEPTH, NODE = range(7)
# The rows of a state's history: its lowest and highest value, the integral of its size, the largest
# error of a step, the largest that was over the limit of `adapt`, and the sum of the errors less a
# share of the moves.
LOW, HIGH, AREA, WORST, UNMET, EXCESS = range(6)
HISTORY_ROWS = 6
DEEPEST = 30  # halvings, so that a node's number fits the generator's 32 bits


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
class Stretch(Record):
    """The part of a step that lies between two of a path's events, or the step's ends.

    Without events it is the whole step. Its times are shares of the step.
    """

    since: Rows
    until: Rows
    begin: Rows  # the states at those times
    finish: Rows
    has_event: Rows  # 1 if an event ends it
    bridge: Rows  # −2 ln U, for the uniform U that sets the extremes of its Brownian bridge
    share: Rows  # the time at which `evaluate_between` takes a term


@dataclass(eq=False)
class Control(Record):
    """What the stages of a step tell the control of its length, and what they are told."""

    adapts: bool
    limit: float  # of a step's error, as a share of the state's range
    event_depth: int  # the halvings that are asked for around an event or a wall
    joint_depth: int  # and around a joint test
    checked_paths: int  # the first so many have their steps' errors estimated
    checks_all: bool  # of their steps
    seeks_blind_only: bool  # smaller errors need not be noted
    history_row: int  # of what is kept of each state's steps so far, as control/errors.py has it
    delta: Rows  # the correction δ, where there is one
    is_rehearsal: Integers  # [1 while the step is tried for what may happen, without chance]
    is_taken: Rows  # 1 for the paths that take the step in hand
    may_halve: Rows
    asked_depth: Rows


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
    stopped_row: int  # 1 once an event has stopped the path
    wiener_row: int
    at: Integers
    whole: Reals  # [the length of the grid's step]
    dW: Rows
    H: Rows  # the space–time Lévy areas, for a correction that draws them
    y: Rows  # the new state
    S: Rows
    probe: Rows  # a state, for any stage to use
    nearby: Rows  # likewise, two sets of the values of f
    stretch: Stretch
    control: Control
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
def run_all(program: Program, x: Rows, h: float) -> None:
    run_stages(program, 0, program.count, x, h)


@inlined
def evaluate(term: Term, x: Rows) -> None:
    if term.count:
        call(term.code, term.clock, x, term.values)


@compiled
def evaluate_between(stretch: Stretch, start: Term, end: Term, state: Rows) -> None:
    """Leaves the term at the time `stretch.share` in `end`, taking it as linear in time."""
    evaluate(end, state)
    if end.uses_time:
        evaluate(start, state)
        share = stretch.share[0]
        for e in range(end.count):
            first, last = start.values[e], end.values[e]
            inside = where(first == last, last, share * last + (1.0 - share) * first)
            end.values[e] = where(share == 0.0, first, where(share == 1.0, last, inside))


@inlined
def ask_for_halves(control: Control, asks: Mask, depth: int) -> None:
    control.asked_depth[0] = larger(where(asks, depth, 0.0), control.asked_depth[0])


@inlined
def entry_of(term: Term, columns: Integers, i: int, j: int) -> Lanes:
    """The value for state i and column j, or 0. `columns` is the term's `by` or its `noise`."""
    for e in range(term.first[i], term.first[i + 1]):
        if columns[e] == j:
            value: Lanes = term.values[e]
            return value
    return spread(0.0)
