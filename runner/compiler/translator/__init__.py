"""From annotated Python functions to machine code. A run with a warm cache imports none of it.

It takes this subset of Python:

- Values: `bool`, `int`, `float`, tuples, packs, arrays, records. Refused: a variable that is unset
  on some way, or needs a wider type than it entered its loop with.
- Statements: assignments, `if`, `while`, `for` over a `range`, `break`, `continue`, `return`,
  `pass`. Refused: a loop's `else`; its variable after it.
- Operators: arithmetic, bits, comparisons and their chains, `and`, `or`, `not`, `a if b else c`,
  `:=`. Refused: `//` and `%` of floats; `~` of a `bool`; `is`, `in`; any on tuples; an exponent
  that is not a whole constant above 0.
- Indices: integers. Refused: a negative constant, except in a tuple; slices.
- Calls: functions with all their arguments by position; `abs`, `bool`, `float`, `int`, `min` and
  `max` of numbers; `math`'s roundings, `sqrt`, `exp`, logarithms, `sin`, `cos`, `fabs`. Refused:
  all others.

Some of Python's rules would cost time, so the code must keep clear of them, and the checked build
stops it otherwise:

- An index that is known only at run time is not negative.
- An integer fits in 64 bits, and in 53 where it becomes a float. That includes where one branch
  gives an integer and the other a float.
- No integer operation is one at which Python raises: a divisor or a step of 0, a negative shift, or
  `int` of NaN.

Floats give infinity or NaN where Python would raise. A pack is a value and never a view, its
products may be fused with sums, and a `Mask` counts as 0 or 1. `Words` wrap around, and have no
order, `//`, `%` or float value.
"""
