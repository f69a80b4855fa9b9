"""The records that all the compiled formulas share."""

from typing import Annotated

from ..compiler.language import (
    attempt,
    call,
    compiled,
    from_lane,
    inlined,
    larger,
    offset,
    repeated_attempt,
    spread,
    where,
)
from ..compiler.records import (
    LANES,
    ByNoise,
    ByState,
    Integer,
    Integers,
    Lanes,
    Length,
    Mask,
    Real,
    Record,
    Row,
    Rows,
    Varying,
    rows,
)
from ..compiler.terms import Coefficients, Term

OVERFLOWED, UNSOLVED = 1.0, 2.0  # why a path was lost; a live one has 0
AFTER_STOP = 2.0  # for `Stretch.has_event`: only time and the inputs move in it
LARGEST_STATE = 1e150

# The entries of `Stepper.at`, which say where the time loop is.
PACK = 0  # the address of the pack in hand, or of the slice of it
PATH = 1  # the number of its first path
STEP = 2  # of the time grid
PART = 3  # of that step, where a finer run takes it in parts
MOVE = 4  # the steps or parts that have been taken so far
DEPTH = 5  # under `adapt`: how often the step has been halved
NODE = 6  # and which sub-step is in hand: 0 is the whole, and n has the halves 2n + 1 and 2n + 2

# The rows of a state's history, which control/errors.py keeps.
LOW, HIGH = 0, 1  # its lowest and highest value
AREA = 2  # the integral of its size
WORST = 3  # the largest error of a step
UNMET = 4  # the largest that was over the limit of `adapt`
EXCESS = 5  # the sum of the errors, less a share of the moves
HISTORY_ROWS = 6
DEEPEST = 30  # halvings, so that a node's number fits the generator's 32 bits


class Packs(Record):
    """A block of consecutive paths. A pack's rows are its states, then those that stages claim."""

    first_path: Varying
    paths: Varying
    count: Varying
    rows: Varying
    values: Rows  # only a whole stage may go through these; the others have x
    first_address: Varying  # of those


class Stretch(Record):
    """The part of a step that lies between two of a path's events, or the step's ends.

    Without events it is the whole step. Its times are shares of the step.
    """

    states: int
    delays: int
    since: Row
    until: Row
    begin: ByState  # the states at those times
    finish: ByState
    has_event: Row  # 1 if an event ends it
    has_corner: Integer  # 1 if a watched input has a sample within the step
    bridge: Row  # −2 ln U, for the uniform U that sets the extremes of its Brownian bridge
    share: Row  # the time at which `evaluate_between` takes a term
    arrivals: Annotated[Rows, Length(lambda w: w.delays)]  # when each delayed state next jumps
    arrived: Row  # that of them which has just come, or −1


class Control(Record):
    """What the stages of a step tell the control of its length, and what they are told."""

    states: int
    adapts: bool
    limit: float  # of a step's error, as a share of the state's range
    event_depth: int  # the halvings that are asked for around an event or a wall
    joint_depth: int  # and around a joint test
    checked_paths: Varying  # the first so many have their steps' errors estimated
    checks_all: bool  # of their steps
    seeks_blind_only: bool  # smaller errors need not be noted
    history_row: int  # the first of each state's history
    delta: ByState  # the correction δ, where there is one
    is_dry_run: Integer  # 1 while the step is tried for what may happen, without chance
    is_taken: Row  # 1 for the paths that take the step in hand
    may_halve: Row  # 1 for those that may still ask for its halves
    asked_depth: Row  # the most halvings that a stage has asked for


class Listed(Record):
    """A pack's random numbers, where a Markov chain has chosen them. All but the keys are normals.

    The rows of `values` are: the starts and random parameters; two for each line of a load; for
    each step, every noise's increment and then any areas; for each firing, every event's wait and
    then the marks; and a key for each step, which takes the place of the path's number in all
    other draws of that step.
    """

    is_used: bool
    values: Rows
    steps: int
    line_row: int
    step_row: int
    per_step: int
    firings: int  # later ones are drawn by the keys
    firing_row: int
    per_firing: int
    first_mark: int  # among a firing's rows
    key_row: int


def nothing_listed() -> Listed:
    return Listed(False, rows(0), 0, 0, 0, 0, 0, 0, 0, 0, 0)


ByEntryOfF = Annotated[Rows, Length(lambda w: w.start.f.count)]


class Stepper(Record):
    """What the stages of a step share. A stage's own workspace is a subclass of this.

    A field that ends in `_row` is the number of a row of every pack, so its values last from step
    to step. Scratch memory is shared by all packs, and holds nothing from one step to the next.
    """

    states: int
    noises: int
    seed: Varying
    parts: int  # that each step is split into
    stride: int  # parts taken at a time
    start: Coefficients  # the model's terms, at the time of the step's start
    end: Coefficients  # and of its end
    implicit_drift: bool
    implicit_noise: bool
    bounded: bool  # the model has bounds or walls
    packs: Packs
    listed: Listed
    log_z_row: int  # NaN once the path is lost
    loss_row: int  # 0, OVERFLOWED or UNSOLVED
    simpler_row: int  # counts the steps that had to be taken in a simpler way
    stopped_row: int  # 1 once an event has stopped the path
    wiener_row: int  # W, for each noise
    at: Integers
    whole: Real  # the length of the grid's step, of which h may be a part
    dW: ByNoise
    H: ByNoise  # the space–time Lévy areas, for a correction that draws them
    y: ByState  # the new state
    S: ByState  # what noise adds in an explicit Milstein step
    probe: ByState  # a state, for any stage to use
    f_ahead: ByEntryOfF  # likewise, the values of f at two such states
    f_behind: ByEntryOfF
    stretch: Stretch
    control: Control
    unsolved: Row  # 1 where an implicit step found no solution
    may_be_on_jump: Row  # 1 where it may have ended on a jump of the drift
    is_on_jump: ByState  # and 1 for each state that did


class Program(Record):
    """Stages in order. Each is a routine(workspace, x, h), where x is a pack's rows."""

    count: int
    routines: Integers
    workspaces: Integers
    is_whole: Integers  # 1 for a stage that runs once for the whole block


@inlined
def in_hand(w: Stepper, table: Rows, rows_of_pack: int) -> Rows:
    """The slice in hand, of a table that has so many rows for each pack of the block."""
    path = int(w.at[PATH] - w.packs.first_path)
    return from_lane(offset(table, path // LANES * rows_of_pack), path % LANES)


@inlined
def no_paths() -> Mask:
    nothing: Mask = spread(0.0) != 0.0
    return nothing


@inlined
def variance_rate(f: Term, i: int) -> Lanes:
    """Σⱼ fᵢⱼ², once f is evaluated: the variance that noise adds to state i in unit time."""
    rate = spread(0.0)
    for e in range(f.first[i], f.first[i + 1]):
        rate += f.values[e] * f.values[e]
    return rate


@inlined
def run_stages(program: Program, first: int, end: int, x: Rows, h: float) -> None:
    for stage in range(first, end):
        call(program.routines[stage], program.workspaces[stage], x, h)


@inlined
def run_all(program: Program, x: Rows, h: float) -> None:
    run_stages(program, 0, program.count, x, h)


@attempt
def take_step(step: Program, x: Rows, h: float) -> None:
    """Run the stages that set y."""
    run_all(step, x, h)


@repeated_attempt
def try_step(step: Program, x: Rows, h: float) -> None:
    """Likewise, for a step that may be halved."""
    run_all(step, x, h)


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
