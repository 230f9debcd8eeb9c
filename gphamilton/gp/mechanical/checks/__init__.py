"""Free runs of a fitted rig beside a linear model, and what a fit says to its user."""

from ._cut_table import cut_table, cuts
from ._facts import choices, describe_form, facts
from ._fitted import FittedRig
from ._free_run import check_free_runs
from ._names import Names
from ._problems import problems, unexplained
from ._vibration import lacking_frequency

__all__ = [
    "FittedRig",
    "Names",
    "check_free_runs",
    "choices",
    "cut_table",
    "cuts",
    "describe_form",
    "facts",
    "lacking_frequency",
    "problems",
    "unexplained",
]
