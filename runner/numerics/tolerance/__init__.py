"""Choose the step and the ensemble that meet a tolerance. docs/method.md has the idea.

Its words, and those of the long run and the fit:

- partner, role: a run on the main run's random numbers, and its name: see paired runs.
- level: how often the model's or the user's `dt` has been halved; below 0 for longer steps.
- trial: a pilot run of a step and its half on the same paths.
- rung: a level's paired run, and what it measures: the change on halving the step.
- ladder: the rungs of successive levels, from which Richardson's estimate bounds the step's error.
- approach: a way to step that has a ladder of its own: explicit or implicit, fixed or adaptive.
- mode: of the noise in a state's curve: an eigenvalue of its covariance over the saved times.
- reading: what one run says about the targets.
- ingredient: a value that paths report only for a formula of means, such as a hazard's time at
  risk.
- horizon, window: the end of a run that stands for `t_end=inf`, and its later half.
- leg, sighting: a run of the long run's scouts, which goes on from the one before, and what it
  shows.
- scout (of a fit), cloud, way: one search for the posterior; its points; and a filter with its step
  and its particles.
- sign: a state or a function of time that must settle before a limit counts.
"""
