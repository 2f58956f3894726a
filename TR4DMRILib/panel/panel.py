"""The panel as a whole: it follows the scene, and has its five steps show it."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

import qt

from TR4DMRILib.panel.activity import Activity
from TR4DMRILib.panel.editor import Editor
from TR4DMRILib.panel.section import Context
from TR4DMRILib.panel.steps.export import ExportSection
from TR4DMRILib.panel.steps.gtv import GTVSection
from TR4DMRILib.panel.steps.inputs import InputsSection
from TR4DMRILib.panel.steps.review import ReviewSection
from TR4DMRILib.panel.steps.run import RunSection
from TR4DMRILib.panel.steps.sequences import SequencesSection
from TR4DMRILib.panel.steps.targets import TargetsSection
from TR4DMRILib.panel.widgets import Named
from TR4DMRILib.scene.logic import TR4DMRILogic
from TR4DMRILib.scene.results.nodes import ResultNodes
from TR4DMRILib.scene.watcher import Watcher

_SCROLL_BAR_PX = 20


class Panel:
    """Binds the widgets of the .ui file, under ``root``, to a logic."""

    def __init__(self, root: qt.QWidget, logic: TR4DMRILogic) -> None:
        self.ui = Named(root)
        self.logic = logic
        self._deaf = False
        self._due = qt.QTimer(root)
        self._due.setSingleShot(True)
        self._due.timeout.connect(self.refresh)
        self.activity = Activity(self.ui, self._refresh_soon)
        self.editor = Editor()
        self._clicked = qt.QTimer(root)  # a view must be done with its click before the draft grows
        self._clicked.setSingleShot(True)
        self._watcher = Watcher(
            logic,
            on_change=self._refresh_soon,
            on_frame=self._refresh_frame,
            on_click=lambda: self._clicked.start(0),
            on_close=self._let_go,
        )
        context = Context(self.ui, logic, self.activity, self.editor, self.is_deaf, self._begin_review)
        with self._deafened():
            self.inputs = InputsSection(context)
            self.run = RunSection(context)
            self.review = ReviewSection(context)
            self.sequences = SequencesSection(context)
            self.gtv = GTVSection(context)
            self.targets = TargetsSection(context)
            self.export = ExportSection(context)
        self.gtv.on(self._clicked.timeout, self.gtv.take_click)
        self._is_open = True
        self.refresh()

    def is_deaf(self) -> bool:
        """Whether a widget's signal would be the panel's or the scene's own doing, and not the user's."""
        return self._deaf or self.logic.scene.IsBatchProcessing()

    def enter(self) -> None:
        self._is_open = True
        self.refresh()

    def exit(self) -> None:
        """The user turns to another module. A job goes on."""
        self.editor.close()
        self._is_open = False

    def close(self) -> None:
        """Stop the job and leave the scene alone, before a reload or the end of the application."""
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
        if self._is_open:
            with self._deafened():
                self.editor.check()
                for section in (
                    self.inputs,
                    self.run,
                    self.review,
                    self.sequences,
                    self.gtv,
                    self.targets,
                    self.export,
                ):
                    section.refresh()
            # Slicer widens its panel for a module, but cannot see through a scroll area what that needs.
            needed = self.ui.stepsFrame.property("minimumSizeHint").width()
            self.ui.stepsArea.setMinimumWidth(needed + _SCROLL_BAR_PX)

    def _begin_review(self, nodes: ResultNodes) -> None:
        self.review.begin(nodes)

    def _let_go(self) -> None:
        self.activity.tell("")  # the next scene may be another patient's
        self.activity.cancel()
        self.editor.close()

    def _refresh_soon(self) -> None:
        """Many changes come together, and in the middle of them the scene is not fit to be read."""
        self._due.start(0)

    def _refresh_frame(self) -> None:
        if self._is_open and not self.is_deaf() and (nodes := self.logic.current):
            with self._deafened():
                self.review.refresh_frame(nodes)
            if self.editor.node is not None:
                self._refresh_soon()

    @contextlib.contextmanager
    def _deafened(self) -> Iterator[None]:
        self._deaf = True
        try:
            yield
        finally:
            self._deaf = False
