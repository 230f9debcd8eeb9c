"""The pieces of a rig's equation of motion, one class each, and the motion under their sum."""

from ._basis import Geometry, SeriesBasis, series
from ._commands import Bend, DeadBand, Knee, Lag, SmoothBend, bends
from ._drive import Delay, Gain, InputOffset, InputPhases
from ._equation import Equation
from ._friction import (
    STEP_WIDTHS,
    Coulomb,
    Drag,
    FrictionLaw,
    SmoothFriction,
    SmoothSteps,
    Viscous,
    friction_laws,
)
from ._mass import MassCoupling, MassRatios, VaryingMass, mass_series
from ._motion import LinkFlows, Motion
from ._motion_loops import SPEEDS
from ._passivity import MOST_TO_PASSIVE, Passivity
from ._potential import (
    Anharmonic,
    ConstantForce,
    Coupling,
    CouplingShape,
    Gravity,
    ModeCoupling,
    Potential,
    SmoothPotential,
    Spring,
)
from ._prior import Entry, Hyperparameter, Values, WeightPrior, Weights
from ._term import TERMS, Physics, Points, Term, entries_of

__all__ = [
    "MOST_TO_PASSIVE",
    "SPEEDS",
    "STEP_WIDTHS",
    "TERMS",
    "Anharmonic",
    "Bend",
    "ConstantForce",
    "Coulomb",
    "Coupling",
    "CouplingShape",
    "DeadBand",
    "Delay",
    "Drag",
    "Entry",
    "Equation",
    "FrictionLaw",
    "Gain",
    "Geometry",
    "Gravity",
    "Hyperparameter",
    "InputOffset",
    "InputPhases",
    "Knee",
    "Lag",
    "LinkFlows",
    "MassCoupling",
    "MassRatios",
    "ModeCoupling",
    "Motion",
    "Passivity",
    "Physics",
    "Points",
    "Potential",
    "SeriesBasis",
    "SmoothBend",
    "SmoothFriction",
    "SmoothPotential",
    "SmoothSteps",
    "Spring",
    "Term",
    "Values",
    "VaryingMass",
    "Viscous",
    "WeightPrior",
    "Weights",
    "bends",
    "entries_of",
    "friction_laws",
    "mass_series",
    "series",
]
