"""Which forms to fit, and from what start."""

from ._catalogue import Catalogue
from ._finishing import finished
from ._options import Options
from ._outcome import Candidate, Choice
from ._search import Search
from ._settling import Settler, Status, Trial
from ._start import Smoothed, Starter
from ._tuning import Range, Ranges

__all__ = [
    "Candidate",
    "Catalogue",
    "Choice",
    "Options",
    "Range",
    "Ranges",
    "Search",
    "Settler",
    "Smoothed",
    "Starter",
    "Status",
    "Trial",
    "finished",
]
