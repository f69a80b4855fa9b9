"""The Milstein steps, by the name of their plain scheme."""

from . import explicit, implicit

STEPS = {
    "ml": explicit.install,
    "siml": implicit.install,
    "iml": implicit.install,
    "exact": explicit.install_closed_form,
}
