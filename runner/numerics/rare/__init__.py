"""Subset simulation, for the mean of an observable that is 0 on all but very few paths.

Its words:

- way, condition: margins that must be above 0 together form a condition, and conditions that must
  all hold form a way to meet the event.
- score, level: how near a path came to a way, 1 being there; and a score that all the chains' paths
  must pass.
- stratum: the paths that pass one level and not the next.
- quorum: the weight of margins that must hold, in a condition such as "at least k of n".
- chain, shake, redraw: a path's list of random numbers, and the two moves that change it. A shake
  is the preconditioned Crank–Nicolson move.
- guide, look: the coarse step of a search's one climb, and a run of some of its states at a finer
  step and its half.
- batch: consecutive replicas that have the same looks.
- bundle: time loops that read one list of random numbers.
- replica: one climb of a pack of chains through all the levels; it is a block of the plan.
- gate: an event or a branch so seldom that the paths which open it are ways of their own.
- lead, scout: one tail of a state, a random parameter or a jump's size, and a climb of it in search
  of a hidden way.
- severity: the tested quantity, of which the exceedance curve is drawn.
"""
