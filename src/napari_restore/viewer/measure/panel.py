"""The Measure widget."""

from functools import partial
from typing import Any

from napari import Viewer
from napari.layers import Image
from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QComboBox, QFileDialog, QLabel, QVBoxLayout, QWidget

from napari_restore.viewer.controls import button, number_box, row, scrolling
from napari_restore.viewer.docking import DockPanel, is_in_front
from napari_restore.viewer.form import add_row, form_layout, plain_label
from napari_restore.viewer.measure.kinds import BACKGROUND, KINDS, LINE, REGION, Kind
from napari_restore.viewer.measure.layer_list import LayerTicks
from napari_restore.viewer.measure.planes import Planes, planes_in_view
from napari_restore.viewer.measure.report import Column, Report, make_report, write_csv
from napari_restore.viewer.measure.shapes import MeasuredShapes
from napari_restore.viewer.measure.views import FigureTable, ReportPlot, legend_text
from napari_restore.viewer.open_files import check_not_open, with_added_suffix
from napari_restore.viewer.panel.status import NO_IMAGE, notify_error
from napari_restore.viewer.planes import PlaneChoice
from napari_restore.viewer.running.background import BackgroundCall

_DELAY_MS = 20  # Changes within this time are measured together.
_STYLE = """
QTableView, QTableCornerButton::section { background: transparent; border: none; }
QHeaderView::section { padding: 2px 3px 2px 0; }
QListWidget::item { padding: 1px 0; }
"""


class MeasurePanel(DockPanel):
    """Measures the same shape on several layers, again whenever the shape or a layer changes."""

    extra_style = _STYLE
    manual_page = "measure"

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        self.report = Report(KINDS[0], {})
        self.shapes = MeasuredShapes(self.viewer)
        self._planes: dict[Image, Planes] = {}
        self._outdated = False
        self._background = BackgroundCall(self)
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._build()
        self.prepare_for_docking()

        self._timer.timeout.connect(self._measure)
        self._background.finished.connect(self._on_finished)
        self._background.failed.connect(self._on_failed)
        self.kind_choice.currentIndexChanged.connect(self._on_kind)
        self.layers.changed.connect(self._on_layers)
        self.draw_button.clicked.connect(self._draw_shape)
        self.background_button.clicked.connect(self._draw_background)
        self.export_button.clicked.connect(self._export)
        dims = self.viewer.dims.events
        for signal in (
            self.shapes.changed,
            self.neighbours.valueChanged,
            dims.point,
            dims.order,
            dims.ndisplay,
        ):
            signal.connect(self._schedule)
        self._on_layers()
        self._on_kind()

    @property
    def kind(self) -> Kind:
        return KINDS[self.kind_choice.currentIndex()]

    @property
    def busy(self) -> bool:
        """Whether what is shown is about to be replaced."""
        return self._outdated or self._background.running

    def showEvent(self, event: Any) -> None:
        super().showEvent(event)
        self.layers.fit_rows()

    def paintEvent(self, event: Any) -> None:
        """Nothing is measured behind another tab, and Qt sends no show event on the return from there."""
        super().paintEvent(event)
        if self._outdated:
            self._schedule()

    def _build(self) -> None:
        self.kind_choice = QComboBox()
        self.kind_choice.addItems([kind.title for kind in KINDS])
        self.layers = LayerTicks(self.viewer.layers)
        self.neighbours = number_box(0, 50, 0, suffix=" on each side")
        self.draw_button = button("", "")
        self.draw_button.setObjectName("run")
        self.background_button = button(
            "Draw background", "Draw a second region, in a uniform area, for the contrast-to-noise ratio."
        )
        self.export_button = button("Export CSV…", "Save the figures, curves and warnings that are shown.")
        self.status, self.warning = plain_label(), plain_label()
        self.warning.setObjectName("warning")
        self.table, self.plot = FigureTable(), ReportPlot()
        self.legend = QLabel()
        self.legend.setTextFormat(Qt.TextFormat.RichText)
        self.legend.setWordWrap(True)
        self.legend.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.legend.setMinimumWidth(1)

        self._form = form_layout()
        add_row(self._form, "Measure", self.kind_choice, "What to measure. Each kind keeps its own shape.")
        add_row(self._form, "Layers", self.layers, "The ticked layers are measured side by side.")
        self.planes = PlaneChoice(self.viewer)
        self.planes.add_row(self._form)
        self._neighbours_label = add_row(
            self._form,
            "More slices",
            self.neighbours,
            "Also measure this many slices before and after the one in view. On a phantom, this steadies the "
            "spectrum and the transfer function.",
        )
        content = QWidget()
        layout = QVBoxLayout(content)
        layout.setContentsMargins(8, 8, 8, 4)
        layout.addLayout(self._form)
        layout.addWidget(row((self.draw_button, 1), (self.background_button, 1), (self.export_button, 1)))
        for widget in (self.status, self.table, self.warning):
            layout.addWidget(widget)
        layout.addWidget(self.plot, 100)
        layout.addWidget(self.legend)
        layout.addStretch(1)
        outer = QVBoxLayout(self)
        outer.setContentsMargins(0, 0, 0, 0)
        outer.addWidget(scrolling(content))

    def _on_kind(self) -> None:
        kind = self.kind
        self.draw_button.setText("Draw line" if kind.role == LINE else "Draw region")
        self.draw_button.setToolTip(f"Press, then {kind.hint}. The new shape replaces the old one.")
        self.background_button.setVisible(kind.role == REGION)
        self._show(Report(kind, {}), "")
        self._schedule()

    def _on_layers(self) -> None:
        offered = self.layers.offered
        self._planes = {layer: planes for layer, planes in self._planes.items() if layer in offered}
        for layer in offered:
            layer.events.set_data.connect(self._on_pixels)
            layer.events.data.connect(self._on_pixels)
            for name in ("scale", "translate", "rotate", "shear", "affine", "units"):
                getattr(layer.events, name).connect(self._schedule)
        for widget in (self._neighbours_label, self.neighbours):
            widget.setVisible(any(layer.ndim > 2 for layer in offered))
        self._schedule()

    def _on_pixels(self, event: Any) -> None:
        self._planes.pop(event.source, None)
        self._schedule()

    def _draw_shape(self) -> None:
        self.shapes.draw(self.kind.role, self.kind.tool, self.layers.ticked[0])

    def _draw_background(self) -> None:
        self.shapes.draw(BACKGROUND, self.kind.tool, self.layers.ticked[0])

    def _schedule(self, event: Any = None) -> None:
        self._outdated = True
        if not self._timer.isActive():
            self._timer.start(_DELAY_MS)

    def _why_unavailable(self) -> str:
        """Why nothing can be drawn or measured; empty if it can."""
        dims = self.viewer.dims
        if not self.layers.ticked:
            return "Tick the layers to measure." if self.layers.offered else NO_IMAGE
        if dims.ndisplay != 2:
            return "Measuring needs 2-D display. Switch to it."
        if any(min(dims.displayed) < dims.ndim - layer.ndim for layer in self.layers.ticked):
            return "A ticked layer does not extend along this plane. Untick it, or choose another plane."
        return ""

    def _measure(self) -> None:
        if self._background.running or not is_in_front(self):
            return
        self._outdated, kind, why_unavailable = False, self.kind, self._why_unavailable()
        for widget in (self.draw_button, self.background_button):
            widget.setEnabled(not why_unavailable)
        roles = () if why_unavailable else (REGION, BACKGROUND) if kind.role == REGION else (kind.role,)
        shapes = {role: found for role in roles if (found := self.shapes.on_canvas(role)) is not None}
        if kind.role not in shapes:
            self._show(
                Report(kind, {}), why_unavailable or f"Press {self.draw_button.text()}, then {kind.hint}."
            )
            return
        columns = [self._column(layer, style) for style, layer in enumerate(self.layers.ticked)]
        self._background.start(partial(make_report, kind, columns, shapes), None)

    def _column(self, layer: Image, style: int) -> Column:
        source = self.layers.source_of(layer)
        before = None if source is None else self._planes_of(source)
        heading, planes = self.layers.heading(layer), self._planes_of(layer)
        return Column(layer.name, heading, style, planes, before if isinstance(before, Planes) else None)

    def _planes_of(self, layer: Image) -> Planes | str:
        """Reused while they stay the same, so that dragging a shape reads no file."""
        try:
            planes = planes_in_view(layer, self.viewer.dims, int(self.neighbours.value()))
        except ValueError:
            return "There is no slice here. Move the slider, or untick the layer."
        if layer not in self._planes or not self._planes[layer].same_as(planes):
            self._planes[layer] = planes
        return self._planes[layer]

    def _on_finished(self, report: Report, context: None) -> None:
        if report.kind is self.kind:
            label = report.slices_label
            self._show(report, f"{f'On {label}. ' if label else ''}Drag the shape to measure elsewhere.")
        if self._outdated:
            self._schedule()

    def _on_failed(self, error: BaseException) -> None:
        self._show(Report(self.kind, {}), notify_error(error))
        if self._outdated:
            self._schedule()

    def _show(self, report: Report, status: str) -> None:
        self.report, notes = report, report.notes()
        self.status.setText(status)
        self.warning.setText("\n".join(notes))
        self.warning.setVisible(bool(notes))
        self.export_button.setEnabled(bool(report.measured))
        self.table.setVisible(bool(report.readings))
        self.legend.setText(legend_text(report, self.viewer.theme))
        for widget in (self.plot, self.legend):
            widget.setVisible(report.kind.axes is not None and bool(report.measured))
        for view in (self.table, self.plot):
            view.draw(report, self.viewer.theme)

    def _apply_theme(self, event: Any = None) -> None:
        super()._apply_theme()
        self._show(self.report, self.status.text())

    def _export(self) -> None:
        report = self.report
        name, _ = QFileDialog.getSaveFileName(self, "Export measurements", "measurements.csv", "CSV (*.csv)")
        if not name:
            return
        try:
            path = with_added_suffix(name, ".csv")
            check_not_open(path)
            write_csv(path, report)
        except ValueError as error:
            self.status.setText(notify_error(error))
        else:
            self.status.setText(f"Saved {path.name}.")
