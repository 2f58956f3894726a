"""The one job that the panel runs at a time: its progress bar, its Cancel button and its last message."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Callable, Iterator
from typing import Any

import qt

from TR4DMRILib.core.errors import Cancelled, TR4DMRIError
from TR4DMRILib.core.progress import Progress
from TR4DMRILib.panel.widgets import Named
from TR4DMRILib.panel.wording import in_panel_words, time_left
from TR4DMRILib.scene.job import Job
from TR4DMRILib.scene.translation import _

_POLL_MS = 15
_MESSAGE_PX, _BESIDE_MESSAGE_PX = 140, 70
_LONG_STEP_S = 0.2
_FAILURE_STYLE = "color: #d9362b; font-weight: bold"


class Declined(Exception):
    """The user said no to a question, so the action ends there."""


class Activity:
    """Messages are shown in the panel, not in Slicer's dialogs, which copy their text and its paths into the log.

    The area lies under the steps and outside their scrolling, so that it shows whichever is open.
    """

    def __init__(self, ui: Named, on_change: Callable[[], None]) -> None:
        self._ui = ui
        self._on_change = on_change
        self._job: Job[Any] | None = None
        self._drawn_at: float | None = None
        self._timer = qt.QTimer(ui.activityFrame)
        self._timer.setInterval(_POLL_MS)
        self._timer.timeout.connect(self._poll)
        ui.cancelButton.clicked.connect(lambda *checked: self.cancel())
        ui.dismissButton.clicked.connect(lambda *checked: self.tell(""))
        #: The refusal or failure that is on show.
        self.failure = ""
        self.tell("")

    @property
    def is_busy(self) -> bool:
        return self._job is not None

    @property
    def keep_drawing(self) -> Progress:
        """For a job with a step that cannot be split, such as reading the headers of a study."""

        def draw(fraction: float, step: str) -> None:
            if self._drawn_at is not None and time.monotonic() - self._drawn_at > _LONG_STEP_S:
                self._show_progress()
                qt.QApplication.processEvents()
                self._drawn_at = time.monotonic()

        return Progress(draw)

    def start(self, job: Job[Any], then: Callable[[Any], object] | None) -> None:
        if self._job is not None:
            raise TR4DMRIError("TR4DMRI", "it is still at work", "Wait for it, or cancel")
        self._job, self._then = job, then
        # The pressed button is about to be disabled, and a field would take its focus.
        self._ui.tabs.setFocus()
        self.tell("")
        self._show_progress()
        self._timer.start()
        self._on_change()

    def cancel(self) -> None:
        if self._job is not None:
            self._job.cancel()
            self._show_progress()

    def stop(self) -> None:
        """Cancel, and wait until the worker has gone."""
        self._timer.stop()
        if self._job is not None:
            self._job.cancel()
            if self._drawn_at is None:
                with contextlib.suppress(Cancelled, TR4DMRIError):
                    self._job.wait()
            self._job = None

    def tell(self, message: str, *, failed: bool = False) -> None:
        ui = self._ui
        self.failure = message if failed else ""
        ui.messageLabel.setStyleSheet(_FAILURE_STYLE if failed else "")
        ui.progressBar.setVisible(self.is_busy)
        ui.cancelButton.setVisible(self.is_busy)
        ui.dismissButton.setVisible(bool(message))
        ui.activityFrame.setVisible(self.is_busy or bool(message))
        self._write(message)

    def _write(self, message: str) -> None:
        """A long message scrolls, so that it leaves room for the steps."""
        ui = self._ui
        ui.messageLabel.setText(message)
        height = ui.messageLabel.heightForWidth(max(ui.disclaimerLabel.property("width") - _BESIDE_MESSAGE_PX, 100))
        ui.messageArea.setFixedHeight(min(max(height, 0), _MESSAGE_PX) + 4)

    @contextlib.contextmanager
    def reporting(self) -> Iterator[None]:
        """Turn what goes wrong in the block into a message. A fault of ours also goes on to the Python console."""
        if self.failure:
            self.tell("")
        try:
            yield
        except Declined:
            pass
        except Cancelled:
            self.tell(_("Cancelled."))
        except (TR4DMRIError, OSError) as error:
            self.tell(in_panel_words(error), failed=True)
        except MemoryError:
            self.tell(_("Out of memory. Delete earlier results from the scene."), failed=True)
        except Exception as error:
            text = _("This is a fault in the program; the Python console has the details: {error}")
            self.tell(text.format(error=repr(error)), failed=True)
            raise
        finally:
            self._on_change()

    def _poll(self) -> None:
        job = self._job
        if job is None or self._drawn_at is not None:
            return
        self._drawn_at = time.monotonic()
        try:
            done = job.poll()
        finally:
            self._drawn_at = None
        if not done:
            self._show_progress()
        elif job is self._job:
            self._timer.stop()
            self._job = None
            self.tell("")
            with self.reporting():
                outcome = job.wait()
                if self._then is not None:
                    self._then(outcome)

    def _show_progress(self) -> None:
        job = self._job
        if job is None:
            return
        self._ui.progressBar.setValue(10 * round(100 * job.fraction))
        self._ui.cancelButton.setEnabled(not job.cancelled)
        text = _("Cancelling") if job.cancelled else job.step + time_left(job.seconds_left)
        # Writing redraws the whole window, which without a graphics card takes a core from the worker.
        if not self.failure and text != self._ui.messageLabel.property("text"):
            self._write(text)
