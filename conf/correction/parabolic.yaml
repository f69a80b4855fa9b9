# The additive form, with W a parabola over the step. The right spread at a coarser step.
name: parabolic
