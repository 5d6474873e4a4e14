"""The plot of the measured noise's spectrum."""

import numpy as np
from napari.utils.theme import get_theme
from qtpy.QtCore import Qt

from napari_restore.estimation.noise_model import Spectrum
from napari_restore.estimation.noise_network import FREQUENCIES
from napari_restore.viewer.curve_plot import CurvePlot
from napari_restore.viewer.inspector.plot import PALETTES

_TITLES = ("Frequency (cycles per pixel)", "Power / white noise")
_NYQUIST = 0.5


class SpectrumPlot(CurvePlot):
    def __init__(self) -> None:
        super().__init__("The noise's power at each frequency. The dashed line is white noise of that level.")
        self.setFixedHeight(self.minimumHeight())

    def draw(self, spectrum: Spectrum | None, theme: str) -> None:
        colours, highest = get_theme(theme), 2.0
        self.begin(_TITLES, theme)
        self.add_curve([0, _NYQUIST], [1, 1], colours.text.as_hex(), width=1, style=Qt.PenStyle.DashLine)
        if spectrum is not None:
            frequencies = np.union1d(FREQUENCIES[FREQUENCIES < _NYQUIST], [_NYQUIST])
            power = np.interp(frequencies, FREQUENCIES, spectrum.unit_power())
            self.add_curve(frequencies, power, PALETTES[colours.type][0])
            highest = max(highest, 1.1 * power.max())
        self.getPlotItem().setRange(xRange=(0, 1.03 * _NYQUIST), yRange=(0, highest), padding=0)
