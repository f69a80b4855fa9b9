"""The Milstein steps, by the name of their plain scheme."""

from . import explicit, implicit

WEAK_ORDER = 1.0
STEPS = {
    "ml": explicit.install,
    "siml": implicit.install,
    "iml": implicit.install,
    "exact": explicit.install_closed_form,
}
