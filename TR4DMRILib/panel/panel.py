"""The panel as a whole: it follows the scene, and has its steps and the bar under the images show it."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

import qt

from TR4DMRILib.panel.activity import Activity
from TR4DMRILib.panel.editor import Editor, hand_over
from TR4DMRILib.panel.playback import PlaybackSection
from TR4DMRILib.panel.section import Context
from TR4DMRILib.panel.sheets import Sheets
from TR4DMRILib.panel.steps.export import ExportSection
from TR4DMRILib.panel.steps.hand import HandSection
from TR4DMRILib.panel.steps.header import HeaderSection
from TR4DMRILib.panel.steps.inputs import InputsSection
from TR4DMRILib.panel.steps.outline import OutlineSection
from TR4DMRILib.panel.steps.planning.compare import CompareSection
from TR4DMRILib.panel.steps.planning.dose import DoseSection
from TR4DMRILib.panel.steps.planning.guide import GuideSection
from TR4DMRILib.panel.steps.planning.margins import MarginsSection
from TR4DMRILib.panel.steps.planning.organs import OrgansSection
from TR4DMRILib.panel.steps.review import ReviewSection
from TR4DMRILib.panel.steps.run import RunSection
from TR4DMRILib.panel.steps.sequences import SequencesSection
from TR4DMRILib.panel.steps.targets import TargetsSection
from TR4DMRILib.panel.widgets import Named
from TR4DMRILib.scene import desktop
from TR4DMRILib.scene.logic import TR4DMRILogic
from TR4DMRILib.scene.results.nodes import ResultNodes
from TR4DMRILib.scene.translation import _
from TR4DMRILib.scene.watcher import Watcher

STEPS = {
    "Scan": _("Scan"),
    "Review": _("Review"),
    "Target": _("Target"),
    "Plan": _("Plan"),
    "Treatment": _("Treatment"),
    "Export": _("Export"),
}
"""The tabs, by the names of their .ui files. All but the first need a result."""
_SECTIONS = (
    HeaderSection,
    RunSection,
    ReviewSection,
    SequencesSection,
    TargetsSection,
    HandSection,
    *(OrgansSection, MarginsSection, DoseSection),
    *(GuideSection, CompareSection),
    ExportSection,
)
_BESIDE_PAGE_PX = 24


class Panel:
    """Binds the widgets of the .ui files to a logic. ``root`` holds those of ``TR4DMRI.ui``."""

    def __init__(self, root: qt.QWidget, logic: TR4DMRILogic) -> None:
        self._dock = _new_dock(root)
        self.ui = Named(root, self._dock)
        self._pages = {name: self._add_page(name) for name in STEPS}
        self.logic = logic
        self._deaf = False
        self._due = qt.QTimer(root)
        self._due.setSingleShot(True)
        self._due.timeout.connect(self.refresh)
        self.activity = Activity(self.ui, self._refresh_soon)
        self.editor = Editor()
        self.sheets = Sheets(self.ui)
        self._clicked = qt.QTimer(root)  # a view must be done with its click before the draft grows
        self._clicked.setSingleShot(True)
        self._watcher = Watcher(
            logic,
            on_change=self._refresh_soon,
            on_frame=self._refresh_frame,
            on_click=lambda: self._clicked.start(0),
            on_close=self._let_go,
        )
        context = Context(
            self.ui, logic, self.activity, self.editor, self.sheets, self.is_deaf, self._begin_review, self.open_step
        )
        with self._deafened():
            self.inputs = InputsSection(context)
            self.outline = OutlineSection(context)
            self.playback = PlaybackSection(context)
            self._sections = [self.inputs, self.outline, self.playback, *(kind(context) for kind in _SECTIONS)]
        self.outline.on(self._clicked.timeout, self.outline.take_click)
        self.outline.on(self.ui.tabs.currentChanged, self.editor.close)  # its brush would go on painting, unseen
        self._is_open = True
        self._had_result = False
        self.refresh()

    def is_deaf(self) -> bool:
        """Whether a widget's signal would be the panel's or the scene's own doing, and not the user's."""
        return self._deaf or self.logic.scene.IsBatchProcessing()

    def open_step(self, name: str) -> None:
        self.sheets.close()
        self.ui.tabs.setCurrentIndex(list(STEPS).index(name))

    def enter(self) -> None:
        self._is_open = True
        self.refresh()

    def exit(self) -> None:
        """The user turns to another module. A job goes on."""
        self.editor.close()
        self._is_open = False
        if self._dock is not None:
            self._dock.setVisible(False)
        if not self.is_deaf() and (nodes := self.logic.current):
            hand_over(nodes)

    def close(self) -> None:
        """Stop the job and leave the scene alone, before a reload or the end of the application."""
        if self._dock is not None:
            self._dock.setVisible(False)
            self._dock.deleteLater()
        self._dock = None
        self._is_open = False
        self._deaf = True
        self._watcher.close()
        self._due.stop()
        self._clicked.stop()
        self.editor.close()
        self.activity.stop()

    def refresh(self) -> None:
        if self.is_deaf():
            return
        self._watcher.renew()
        if not self._is_open:
            return
        nodes = self.logic.current
        with self._deafened():
            self.editor.check()
            for number in range(1, len(STEPS)):
                self.ui.tabs.setTabEnabled(number, nodes is not None)
            if (nodes is not None) != self._had_result:
                self.open_step("Scan" if nodes is None else "Review")
            self._had_result = nodes is not None
            self._dock.setVisible(nodes is not None)
            for section in self._sections:
                section.refresh()
            self.sheets.refresh()
        # Slicer widens its panel for a module, but cannot see through a scroll area what that needs.
        needed = max(page.property("minimumSizeHint").width() for page in self._pages.values())
        self.ui.tabs.setMinimumWidth(needed + _BESIDE_PAGE_PX)

    def _add_page(self, name: str) -> qt.QWidget:
        """A page scrolls only in a window that is too small for it."""
        page, area = desktop.load_ui(name), qt.QScrollArea()
        area.setFrameShape(qt.QFrame.NoFrame)
        area.setWidgetResizable(True)
        area.setWidget(page)
        self.ui.tabs.addTab(area, STEPS[name])
        return page

    def _begin_review(self, nodes: ResultNodes) -> None:
        """Put a result before the user. The bar under the images comes first, since it takes room from the views."""
        self.refresh()
        self.logic.review(nodes)
        desktop.show_browser(nodes.browser)
        self.open_step("Review")

    def _let_go(self) -> None:
        self.activity.tell("")  # the next scene may be another patient's
        self.activity.cancel()
        self.editor.close()
        self.sheets.close()

    def _refresh_soon(self) -> None:
        """Many changes come together, and in the middle of them the scene is not fit to be read."""
        self._due.start(0)

    def _refresh_frame(self) -> None:
        if self._is_open and not self.is_deaf() and (nodes := self.logic.current):
            with self._deafened():
                self.playback.refresh_frame(nodes)
                self.sheets.refresh()
            if self.editor.node is not None:
                self._refresh_soon()

    @contextlib.contextmanager
    def _deafened(self) -> Iterator[None]:
        self._deaf = True
        try:
            yield
        finally:
            self._deaf = False


def _new_dock(root: qt.QWidget) -> qt.QDockWidget:
    """Under the views, whatever their layout; or, in an application without a main window, under the panel."""
    dock = qt.QDockWidget()
    dock.setObjectName("TR4DMRIPlayback")
    dock.setFeatures(qt.QDockWidget.NoDockWidgetFeatures)
    dock.setTitleBarWidget(qt.QWidget(dock))
    dock.setWidget(desktop.load_ui("Playback"))
    dock.widget().setSizePolicy(qt.QSizePolicy.Preferred, qt.QSizePolicy.Fixed)
    if (window := desktop.main_window()) is None:
        root.layout().addWidget(dock)
    else:
        window.addDockWidget(qt.Qt.BottomDockWidgetArea, dock)
    return dock
