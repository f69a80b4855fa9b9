"""The records that the compiled formulas work on."""

from dataclasses import dataclass

from ...models.native.records import Integers, Reals, Record, Rows
from ...models.terms import Coefficients

OVERFLOWED, UNSOLVED = 1.0, 2.0  # the fate of a lost path; that of a live one is 0
LARGEST_STATE = 1e150


@dataclass(eq=False)
class Band(Record):
    """A banded matrix for each path, and then its factors. Entry (i, j) is at i·stride + j."""

    size: int
    lower: int
    upper: int
    stride: int
    entries: Rows
    row_scale: Rows
    swaps: Rows  # 1 where rows k and k+1+r changed places, at k·lower + r
    swapped: Integers  # by k, whether any path's may have


@dataclass(eq=False)
class Newton(Record):
    """Vectors over the states. A `step` is −M⁻¹ times a residual."""

    matrix: Band
    base: Rows  # the part of the new state that is known
    weight: Rows  # 1 / the size of each state
    residual: Rows
    step: Rows
    trial: Rows
    next_step: Rows
    near_step: Rows  # at the two ends of a line search's bracket
    far_step: Rows
    probe: Rows
    probe_residual: Rows
    probe_step: Rows


@dataclass(eq=False)
class Phi(Record):
    """Room to apply φ₁(hJ) and φ₂(hJ). Matrices lie column by column."""

    reach: Reals  # reach[K]: the largest spectral radius that K terms of the series serve
    vectors: Rows  # five
    first: Rows
    second: Rows
    growth: Rows  # e^(hJ) − I
    spare: Rows
    shared: Reals  # φ₁ and φ₂ where they are the same for all paths
    shared_step: Reals  # [the h that sharing was last decided for, 1 if it was chosen]


@dataclass(eq=False)
class Stepper(Record):
    """A scheme, as the addresses of its routines (0 where it has none), and its workspace."""

    states: int
    noises: int
    start: Coefficients
    end: Coefficients
    milstein: int  # milstein(w, x, dW, h) sets y
    correct: int  # correct(w, x, dW, h) follows it
    share: int  # share(w, h) runs once a step, before any path
    find_theta: int  # find_theta(w, x, h) sets theta
    implicit_drift: bool
    implicit_noise: bool
    bounded: bool
    cap: float
    rho: float  # 0: from the ensemble
    own_row: int  # the first of a pack's rows that are left to the scheme
    y: Rows
    S: Rows
    delta: Rows
    defect: Rows  # what φ₁ acts on
    change: Rows  # what φ₂ acts on
    unsolved: Rows
    on_jump: Rows  # 1 if the step may have ended on a jump; then 1 for each state that did
    coins: Rows  # 64 to a number
    area: Reals  # [|Aⱼₖ|]
    theta: Rows
    no_noise: Rows  # stays 0
    fit: Rows  # two vectors over the states, then two over the noises
    newton: Newton
    phi: Phi


@dataclass(eq=False)
class Brownian(Record):
    """Brownian paths, with each step split into `parts` that are taken `stride` at a time."""

    seed: int
    noises: int
    parts: int
    stride: int
    row: int  # of a pack's W; its spare normals and its bridge follow
    dW: Rows


@dataclass(eq=False)
class Tally(Record):
    """Moments of frames. A pack's part of a frame is `columns` values, log Z, and perhaps more.

    A slot of `sums` holds the count of live paths and the largest log Z. Then, with weights Z over
    that largest, and if `weighted` again with their squares: Σw, the means, and Σw(x − mean)².
    """

    columns: int
    rows: int
    packs: int
    paths: int
    weighted: bool
    weights: Rows
    width: int
    sums: Reals


@dataclass(eq=False)
class Schedule(Record):
    """The time grid, and the inputs' samples end to end."""

    dt: float
    t_end: float
    steps: int
    saved: Integers  # the steps done at each slot
    inputs: int
    input_first: Integers
    input_times: Reals
    input_values: Reals


@dataclass(eq=False)
class Block(Record):
    """Consecutive paths under one scheme. A pack's rows start with its states, then its maxima."""

    stepper: Stepper
    brownian: Brownian
    schedule: Schedule
    tally: Tally
    couple: int  # couple(block, h) follows each step, where paths interact
    first_path: int
    packs: int
    rows: int
    paths: Rows
    log_z_row: int  # NaN once the path is lost
    fate_row: int
    start: Reals  # location, scale and 1 if uniform, for each state
    shifted_by_theta: bool
    diagnosed_packs: int  # these get log Z although they are not shifted
    drive: Rows
    covariance: Reals
    frames: Rows
    frame_stride: int  # 0 where frames are not kept
    stop: Integers
    progress: Integers  # path-steps done
