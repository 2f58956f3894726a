"""What a user does in the host."""

from Testing.host.widgets import qt
from Testing.scene import samples
from TR4DMRILib.core.volume import Series
from TR4DMRILib.io.write import write_series, write_volume
from TR4DMRILib.panel.widgets import choice_of, choose


def press(host, button):
    host.idle()
    assert button.isVisible(), button.property("objectName")
    assert button.isEnabled(), button.property("objectName")
    button.click()
    settle(host)
    host.check_fit()


def settle(host):
    host.idle()
    while host.panel.activity.is_busy:
        host.idle(0.02)
    host.idle()


def click(host, markup, point_lps):
    """What a click in a view does while Slicer waits to place a point."""
    mouse = host.scene.GetNodeByID("vtkMRMLInteractionNodeSingleton")
    assert mouse.GetCurrentInteractionMode() == mouse.Place
    assert host.scene.GetNodeByID("vtkMRMLSelectionNodeSingleton").GetActivePlaceNodeID() == markup.GetID()
    markup.AddControlPointWorld(*(point_lps * samples.TO_RAS))
    mouse.SwitchToViewTransformMode()
    host.idle()


def load_study(host, cine_gain=0.4):
    study, ui = host.documents / f"study {cine_gain}", host.panel.ui
    frames = [samples.ball(samples.CINE_GRID, shift, cine_gain).array for shift in samples.SHIFTS_LPS]
    write_series(study / "cine.nii.gz", Series.from_arrays(frames, samples.CINE_GRID, samples.TIMES_S))
    for name in ("exhale", "inhale", "t2"):
        write_volume(study / f"{name}.nii.gz", samples.ball(samples.GRID))
    host.panel.open_step("Scan")
    ui.folderPath.setCurrentPath(f'"{study}"')
    press(host, ui.loadFolderButton)
    table = ui.seriesTable
    uses = {table.item(row, 1).text().split(".")[0]: table.cellWidget(row, 0) for row in range(4)}
    assert {name: choice_of(use) for name, use in uses.items()} == {
        "cine": "fb",
        "exhale": "",
        "inhale": "",
        "t2": "t2",
    }
    choose(uses["exhale"], "bh")
    host.on_message("A study's series")
    press(host, ui.loadSeriesButton)
    assert host.panel.activity.failure == ""
    return study


def open_result(host, folder):
    host.panel.open_step("Scan")
    host.panel.ui.folderPath.setCurrentPath(str(folder))
    press(host, host.panel.ui.loadFolderButton)
    return host.widget.logic.current


def drag_on_trace(host, *frames, shift=False):
    trace, keys = host.panel.playback.trace, qt.Qt.ShiftModifier if shift else qt.Qt.NoModifier
    assert trace.isVisible()
    for number, frame in enumerate(frames):
        place, kind = (
            qt.QPointF(trace.frame_pixels()[frame], 30),
            qt.QEvent.MouseMove if number else qt.QEvent.MouseButtonPress,
        )
        qt.QApplication.sendEvent(trace, qt.QMouseEvent(kind, place, place, qt.Qt.LeftButton, qt.Qt.LeftButton, keys))
    host.idle()


def text_of(label):
    assert label.isVisible(), label.property("objectName")
    return label.property("text")
