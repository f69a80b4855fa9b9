"""The compiled formulas. Each is written for one path and runs on a pack of paths at once.

A feature's file holds its workspace, its code, and an `install` that adds it to the time loop.

Its words:

- stage: a compiled `routine(workspace, x, h)` with its workspace; x is a pack's rows. A *program*
  is a list of them.
- workspace: the record of a stage's constants and scratch memory, called `w`.
- term: compiled expressions of the model, such as the drift g, its Jacobian J or the diffusion f.
- clock: what a term reads that all paths share: the time, the inputs and the constants.
- part: one of the equal pieces in which a finer run takes a step of the grid.
- move: one pass through the stages: a step, or a part of one.
- node: a sub-step under `adapt`: 0 is the whole step, and n has the halves 2n + 1 and 2n + 2.
- stretch: the piece of a step between a path's events; without events, the whole step.
- window: the saved times through which a path that leaps runs ahead on its own clock.
- arrival: a state's jump, as it comes back through a delay.
- corner: a sample of a watched input that falls within a step.
- signal: a load from a spectrum or a delayed state: a function of time that each path has for
  itself.
- watch: a `peak`, `ever`, `first`, `integral` or `rainflow`, which remembers something of a path.
- core: a smooth expression whose range within a step the kernel finds, as x is in `ever(abs(x) >
  1)`.
- margin: a test's event function, above 0 where it holds: x − 1 for `x > 1`.
- joint test: one that needs several cores at an extreme at once, such as `(x > 1)*(y > 1)`.
- dry run: a try of a step's events and watches that makes every crossing with a chance of 1e-3, and
  is undone. It decides whether to halve.
- blind step: one whose estimated error is over twice the state's range, so that a whole motion may
  have gone unseen.
"""
