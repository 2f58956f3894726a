"""The steps Plan and Treatment, on the sample study."""

import numpy as np

from Testing.host.actions import drag_on_trace, press, settle, text_of
from Testing.host.widgets import qt
from TR4DMRILib.panel.widgets import choice_of, choose


def _open_tab(host, step, number):
    host.panel.open_step(step)
    getattr(host.panel.ui, f"{step.lower()}Tabs").setCurrentIndex(number)
    settle(host)
    host.check_fit()


def _details(host, button):
    press(host, button)
    text = text_of(host.panel.ui.detailsLabel)
    press(host, host.panel.ui.backButton)
    return text


def _coloured_pixels(host):
    """In the coronal view, once all contours are hidden: those of a colour wash or of its legend."""
    displays = [node for node in host.scene.GetNodes() if node.IsA("vtkMRMLDisplayNode") and node.GetVisibility()]
    marks = [
        node for node in displays if node.IsA("vtkMRMLSegmentationDisplayNode") or node.IsA("vtkMRMLModelDisplayNode")
    ]
    for mark in marks:
        mark.SetVisibility(False)
    pixels = host.slices[1].pixels()
    for mark in marks:
        mark.SetVisibility(True)
    return int((np.ptp(pixels, axis=2) > 40).sum())


def planning(host):
    """A newcomer presses only the buttons."""
    ui, logic = host.panel.ui, host.widget.logic
    host.panel.inputs.sample_settings = {"size": "small", "frames": 8}
    host.panel.open_step("Scan")
    press(host, ui.sampleButton)
    press(host, ui.runButton)
    _organs(host)
    _margins(host)
    _dose(host)
    plan = logic.current
    _fraction(host)

    logic.review(plan)
    drag_on_trace(host, 3)
    press(host, ui.leaveOutButton)
    for step, number, verdict, figures in (
        ("Plan", 0, ui.organsVerdict, ui.organsFigures),
        ("Plan", 1, ui.marginsVerdict, ui.marginsTable),
        ("Plan", 2, ui.doseVerdict, ui.doseFigures),
        ("Treatment", 1, ui.comparedVerdict, ui.comparedFigures),
    ):
        _open_tab(host, step, number)
        assert text_of(verdict).startswith("Out of date")
        assert not figures.isVisible()
    host.on_message("A frame was left out")


def _organs(host):
    ui, logic = host.panel.ui, host.widget.logic
    _open_tab(host, "Plan", 0)
    assert text_of(ui.structuresLabel) == "Targets: GTV_plan. Organs: Lung_R, Lung_L, Liver, Heart."
    choose(ui.organsLiesOnChoice, "ct")
    press(host, ui.organsButton)
    assert "no registration is chosen" in host.panel.activity.failure
    choose(ui.organsLiesOnChoice, "mr")
    press(host, ui.chooseStructuresButton)
    ui.structuresList.item(2).setCheckState(qt.Qt.Unchecked)
    press(host, ui.backButton)
    press(host, ui.organsButton)
    organs = logic.organs(logic.current)
    assert (list(logic.targets(logic.current)), list(organs.rows)) == (["GTV_plan"], ["Heart", "Liver", "Lung_R"])
    assert "touches it" in text_of(ui.organsFigures)
    assert "Envelope (ml)" in _details(host, ui.organsDetailsButton)
    press(host, ui.organPrvsCheck)
    assert organs.prvs.GetDisplayNode().GetVisibility2D()
    press(host, ui.distancesButton)
    assert host.plots[0].chart_node is organs.charts[0]
    host.on_message("Organs")
    press(host, ui.organPrvsCheck)


def _margins(host):
    ui, logic = host.panel.ui, host.widget.logic
    _open_tab(host, "Plan", 1)
    ui.margins_systematic.setText("1,5")
    ui.margins_random.setText("0")
    press(host, ui.marginsButton)
    ui.marginsTable.cellClicked.emit(0, 0)
    settle(host)
    assert logic.margin_tables(logic.current)["GTV_plan"].shown == "itv"
    assert "ITV plus SI 3.8" in text_of(ui.marginsLabel)  # 2.5 times the systematic error
    assert "recorded for only" in _details(host, ui.marginsDetailsButton)
    host.on_message("Margins")


def _dose(host):
    ui = host.panel.ui
    _open_tab(host, "Plan", 2)
    press(host, ui.doseButton)
    assert "of its planned D95" in text_of(ui.doseVerdict)
    assert "wrong for protons" in _details(host, ui.doseDetailsButton)
    host.on_message("Dose")
    assert _coloured_pixels(host) > 5000
    press(host, ui.doseAdvancedButton)
    assert not getattr(ui, "plan.delivery_gate_mm").isVisible()
    press(host, ui.backButton)
    drag_on_trace(host, 2)
    assert choice_of(ui.washChoice) == ""
    assert _coloured_pixels(host) == 0  # Slicer leaves the legend of a volume that is no longer shown


def _fraction(host):
    ui, logic = host.panel.ui, host.widget.logic
    _open_tab(host, "Treatment", 0)
    plan = logic.current
    press(host, ui.guideButton)
    nodes = logic.current
    assert (nodes.browser.GetName(), nodes.model) == ("Fraction 1", plan)
    assert list(logic.organs(nodes).rows) == list(logic.organs(plan).rows)
    assert "coronal (16 images)" in text_of(ui.guidedFigures)
    drag_on_trace(host, 7)
    backgrounds = [view.logic.GetBackgroundLayer().GetVolumeNode().GetName() for view in host.slices[1:]]
    assert backgrounds == ["2D cine, coronal", "2D cine, sagittal"]
    assert all(view.pixels().mean() > 15 for view in host.slices[1:])  # they lie within the slices
    host.on_message("A fraction")
    press(host, ui.planesCheck)
    assert choice_of(ui.seriesChoice) == "t1"

    _open_tab(host, "Treatment", 1)
    logic.set_margin(plan, 4)
    press(host, ui.compareButton)
    assert "Fraction 1" in text_of(ui.comparedVerdict)
    assert "plus 4 mm" in text_of(ui.comparedFigures)
    assert "Baseline shift R, A, S" in _details(host, ui.comparedDetailsButton)
    press(host, ui.comparedReportButton)
    assert "report.html" in str(host.opened[-1])
    host.on_message("Fractions")
