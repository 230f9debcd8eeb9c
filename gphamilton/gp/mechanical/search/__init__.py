"""Which forms to fit, and from what start."""

from ._catalogue import Catalogue
from ._finishing import finished
from ._first_guesses import simplest_start
from ._modal_catalogue import ModalCatalogue
from ._options import Options
from ._outcome import Choice, WeighedForm
from ._rig_catalogue import RigCatalogue
from ._search import Search, is_lost
from ._settings import SETTINGS
from ._settling import FAILURES, FittedForm, Settler, Status
from ._start import Smoothed
from ._trust import Trust, run_with_trust
from ._tuning import Range, Ranges

__all__ = [
    "FAILURES",
    "SETTINGS",
    "Catalogue",
    "Choice",
    "FittedForm",
    "ModalCatalogue",
    "Options",
    "Range",
    "Ranges",
    "RigCatalogue",
    "Search",
    "Settler",
    "Smoothed",
    "Status",
    "Trust",
    "WeighedForm",
    "finished",
    "is_lost",
    "run_with_trust",
    "simplest_start",
]
