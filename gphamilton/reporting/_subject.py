"""The fit that a report is about, with the results that several sections share."""

import io
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from ..errors import ignoring
from ..gp import Summary, leading
from ..posterior import Predictor
from ..readouts import barriers_among, modes
from ..studies import Diagnostics, Ensemble, diagnose, thinned, typical_member
from ..systems import System
from . import _page as html

_SETTINGS = 6  # of the hyperparameters, among those of an average
_DPI, _CSS_DPI = 130, 100


@dataclass(eq=False)
class Subject:
    """``source`` is the file that the data were read from, with ``read_table``'s options, and
    ``truth`` the system that made them. ``images`` collects the named figures, as PNG, and
    ``incomplete`` the titles of the sections that could not be made whole."""

    model: Predictor
    source: tuple[str, Mapping[str, object]] | None = None
    truth: System | None = None
    images: dict[str, bytes] = field(default_factory=dict)
    incomplete: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.model = typical_member(self.model)

    @cached_property
    def diagnostics(self) -> Diagnostics:
        return diagnose(self.model)

    @cached_property
    def modes(self) -> pd.DataFrame:
        return modes(self.model)

    @cached_property
    def barriers(self) -> pd.DataFrame:
        return barriers_among(self.model, self.modes)

    @property
    def likely_barriers(self) -> pd.DataFrame:
        """The barriers that are more likely than not. One that leads back to its own minimum is
        mostly a ripple at the edge of the data, and has to be certain."""
        ways = self.barriers
        is_loop = ways["end"].eq(ways["start"]).fillna(False).to_numpy(bool)
        return ways[ways["probability"] >= np.where(is_loop, 0.95, 0.5)]

    @cached_property
    def thinned(self) -> Predictor:
        """The model, averaged just finely enough for a figure."""
        return thinned(self.model, _SETTINGS)

    def summary(self) -> Summary:
        return (self.model if isinstance(self.model, Ensemble) else leading(self.model)).summary()

    def figure(self, figure: Figure, caption: str, name: str = "") -> str:
        """A figure as HTML. Closes the figure."""
        stream = io.BytesIO()
        try:
            figure.set_dpi(_DPI)
            with ignoring("constrained_layout not applied|Glyph "):  # the user's names may be any
                FigureCanvasAgg(figure).print_png(stream)  # savefig would draw it twice
        finally:
            plt.close(figure)
        if name:
            self.images[name] = stream.getvalue()
        return html.image(stream.getvalue(), round(figure.get_figwidth() * _CSS_DPI), caption)
