"""What is a click away: details and advanced settings, which take the steps' place until Back is pressed."""

from __future__ import annotations

from collections.abc import Callable

import qt

from TR4DMRILib.panel.widgets import Named


class Sheets:
    def __init__(self, ui: Named) -> None:
        self._ui = ui
        self._frames = [ui.detailsLabel]
        self._details: Callable[[], str] | None = None
        ui.backButton.clicked.connect(lambda *checked: self.close())
        self.close()

    def add(self, frame: qt.QWidget) -> None:
        """Take a frame out of its page."""
        self._ui.sheetBox.layout().addWidget(frame)
        self._frames.append(frame)

    def open(self, title: str, frame: qt.QWidget) -> None:
        self._details = None
        for each in self._frames:
            each.setVisible(each is frame)
        self._ui.sheetTitle.setText(title)
        self._ui.tabs.setVisible(False)
        self._ui.sheetFrame.setVisible(True)

    def show_details(self, title: str, details: Callable[[], str]) -> None:
        """``details`` gives HTML, and is asked again as the scene changes. If it gives none, the sheet closes."""
        self.open(title, self._ui.detailsLabel)
        self._details = details
        self.refresh()

    def refresh(self) -> None:
        if self._details is not None:
            self._ui.detailsLabel.setText(text := self._details())
            if not text:
                self.close()

    def close(self) -> None:
        self._details = None
        self._ui.sheetFrame.setVisible(False)
        self._ui.tabs.setVisible(True)
