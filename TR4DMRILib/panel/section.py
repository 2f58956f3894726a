"""What the panel's parts share."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from TR4DMRILib.core.errors import TR4DMRIError
from TR4DMRILib.methods.table import Method
from TR4DMRILib.panel.activity import Activity, Declined
from TR4DMRILib.panel.editor import Editor
from TR4DMRILib.panel.sheets import Sheets
from TR4DMRILib.panel.widgets import Named
from TR4DMRILib.scene import desktop
from TR4DMRILib.scene.job import Job
from TR4DMRILib.scene.logic import TR4DMRILogic
from TR4DMRILib.scene.results.nodes import ResultNodes
from TR4DMRILib.scene.targets.current import draft_name
from TR4DMRILib.scene.targets.drafts import has_corrections, is_pending
from TR4DMRILib.scene.translation import _


class Context(NamedTuple):
    """What the panel lends its sections. ``is_deaf`` tells that a signal is not the user's doing."""

    ui: Named
    logic: TR4DMRILogic
    activity: Activity
    editor: Editor
    sheets: Sheets
    is_deaf: Callable[[], bool]
    begin_review: Callable[[ResultNodes], None]
    open_step: Callable[[str], None]


class Section:
    """Widgets write to the scene through the logic, and `refresh` alone writes to the widgets."""

    def __init__(self, context: Context) -> None:
        self.ui, self.logic, self.activity, self.editor, self.sheets = context[:5]
        self._is_deaf, self.begin_review, self.open_step = context.is_deaf, context.begin_review, context.open_step
        self.parameters = self.logic.parameters
        self.set_up()

    def set_up(self) -> None:
        raise NotImplementedError

    def refresh(self) -> None:
        """Show the state of the scene."""
        raise NotImplementedError

    @property
    def nodes(self) -> ResultNodes:
        """The result under review. Widgets that need one are disabled without."""
        nodes = self.logic.current
        if nodes is None:
            raise TR4DMRIError("result", "none is chosen", "Reconstruct, or open a result")
        return nodes

    def on(self, signal: Any, action: Callable[[], object]) -> None:
        """Act on a signal that comes from the user."""
        self.on_value(signal, lambda *values: action())

    def on_path(self, edit: Any, action: Callable[[], object]) -> None:
        """Act on any change of a ``ctkPathLineEdit``, which tells of being emptied only as input that is not valid."""
        self.on(edit.currentPathChanged, action)
        self.on_value(edit.validInputChanged, lambda is_valid: is_valid or action())

    def on_value(self, signal: Any, action: Callable[..., object]) -> None:
        """As `on`, with the signal's arguments."""
        signal.connect(self.guarded(action))

    def guarded(self, action: Callable[..., object]) -> Callable[..., None]:
        """An action that runs only at the user's doing, and whose failure becomes a message."""

        def act(*values: object) -> None:
            if not self._is_deaf():
                with self.activity.reporting():
                    action(*values)

        return act

    def add_sheet(self, button: Any, title: str, frame: Any) -> None:
        """Have a button show a frame of the page in the page's place."""
        self.sheets.add(frame)
        self.on(button.clicked, lambda: self.sheets.open(title, frame))

    def need_packages(self, method: Method) -> None:
        """Offer the packages that a method cannot do without, and then those that make it fast."""
        if not desktop.offer_packages(method.packages):
            raise TR4DMRIError(method.label, "its Python packages are missing", "Try again, and install them")
        desktop.offer_speed()

    def ask(self, question: str) -> None:
        """End the action unless the user agrees."""
        if not desktop.confirm(question):
            raise Declined

    def keep_corrections(self) -> None:
        """Ask before an action that replaces a draft which was corrected by hand."""
        if has_corrections(self.nodes):
            self.ask(_("The draft has corrections by hand that are not tracked yet. Discard them?"))

    def once_stored(self, action: Callable[[], object]) -> None:
        """Go on with work that reads the result's folder, once that holds what the screen shows."""
        nodes = self.nodes
        self.editor.close()
        if edited := [name for name, target in self.logic.targets(nodes).items() if target.is_edited]:
            self.ask(_("{name} has edits that are not applied yet. Apply them, and go on?").format(name=edited[0]))
            self.start(self.logic.apply_edits.start(nodes, edited[0]), lambda target: self.once_stored(action))
            return
        if is_pending(nodes) and not has_corrections(nodes):  # the logic refuses one that was corrected
            self.ask(
                _("The draft of {name} is not tracked yet, and will be missing. Go on?").format(name=draft_name(nodes))
            )
        action()

    def start(self, job: Job[Any], then: Callable[[Any], object] | None = None) -> None:
        """Run long work with a progress bar, and pass its outcome to ``then``."""
        self.activity.start(job, then)
