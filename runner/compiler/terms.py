"""What a compiled model offers, and where its inputs lie. Shared by the generator and the user."""

from .records import Pattern, Reals, Record, Rows, Varying

SIGNAL_ROWS = 3  # its value, its slope, and the rate at which noise adds to its variance


class Term(Record):
    """A sparse tensor of expressions: its compiled code, its pattern and room for its values.

    Entry e belongs to state i if first[i] <= e < first[i + 1]. It is ∂/∂x[by] of Lʲfₖ, with
    k = noise[e] and j = along[e], or as much of that as the term has.
    """

    code: int  # code(clock, x, values)
    count: int
    first: Pattern
    noise: Pattern
    along: Pattern
    by: Pattern
    is_zero: Pattern  # by entry, whatever the state and the parameters
    uses_state: bool
    uses_time: bool
    is_singular: bool  # it holds a quotient, a root or the like, and so may be huge or undefined
    clock: Reals
    values: Rows


class Coefficients(Record):
    """A model's terms in Itô form, at the time that `clock` was last set to.

    `clock` holds what is the same for all paths: t, the inputs, their slopes, the step's
    middle, the model's constants, and then all that `tick` derives from those.
    """

    clock: Reals
    tick: Varying  # tick(clock)
    signal_row: int  # of a pack: from here on, the rows of each signal at that time
    g: Term  # dense
    J: Term
    f: Term
    Lf: Term
    L0f: Term  # has the pattern of f, or no entries
    bracket: Term  # Lʲfₖ − Lᵏfⱼ for j < k
    df: Term
    dLf: Term
    tilt: Term  # dense over the noises, or no entries
    watched: Term  # what each peak, ever, first, integral or rainflow takes in
    cores: Term  # smooth expressions, whose range over a step is wanted
    motion: Term  # for each core, its slope in time, the rate s² of its variance, and ds²/de
    core_noise: Term  # how each noise moves the first core that any does; `along` is that core
    reached: Term  # as `watched`, over a step
    swings: Term  # the lowest and highest value over a step, for each `rainflow`
    history: Term  # of the states that have one, at a time before 0
    first_margins: Term  # likewise; for a `first`, above 0 where its test holds
    triggers: Term  # by event: 1 if its test held within the step
    margins: Term  # by event: above 0 where its test holds
    margin_motion: Term  # for each of those, its slope in time and the rate of its variance
    push: Term  # how far noise moves each state as it raises a margin by 1; `noise` is the event
    normal: Term  # likewise, by the shortest way
    lead: Term  # the change of W behind that push; `noise` is the noise, and `along` the event
    rates: Term
    sets: Term  # the states' values after each event; `noise` is the event
    drawn: Term  # the random parameters
    load_factors: Term  # by load: on the variance of its line at the frequency t
    starts: Term  # those that are formulas of the draws
    curvature: Term  # ½ Σⱼ fⱼᵀ(∂²f/∂x²)fⱼ; has the pattern of f, or no entries
    LLf: Term  # LᵏLᵏfₖ; likewise
    reported: Term  # clamped states, then observables
    ingredients: Term  # of the observables that are formulas of means
    exact: Term  # takes W in place of x
