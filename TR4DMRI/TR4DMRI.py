"""What Slicer loads. The module itself is in TR4DMRILib, in ``scene`` (the logic) and ``panel`` (the widgets)."""

import sys
from pathlib import Path
from typing import Any

import qt
import slicer
import vtk
from slicer.i18n import tr as _
from slicer.i18n import translate
from slicer.ScriptedLoadableModule import (
    ScriptedLoadableModule,
    ScriptedLoadableModuleTest,
    ScriptedLoadableModuleWidget,
)

# An installed extension has the library and the resources beside this file; a clone has them one folder up.
_HERE = Path(__file__).resolve().parent
_ROOT = _HERE if (_HERE / "TR4DMRILib").is_dir() else _HERE.parent
_ICON = str(_ROOT / "Resources" / "Icons" / "TR4DMRI.png")
_MANUAL = (_ROOT / "TR4DMRI-docs" if _ROOT == _HERE else _ROOT) / "docs" / "slicer.md"
if str(_ROOT) not in sys.path:
    sys.path.insert(0, str(_ROOT))


def __getattr__(name: str) -> Any:
    """Offers ``TR4DMRILogic`` here, where Slicer's users look for it, without slowing the application's start."""
    if name != "TR4DMRILogic":
        raise AttributeError(name)
    from TR4DMRILib.scene import TR4DMRILogic

    return TR4DMRILogic


class TR4DMRI(ScriptedLoadableModule):
    def __init__(self, parent: Any) -> None:
        super().__init__(parent)
        parent.title = _("TR4DMRI")
        parent.categories = [translate("qSlicerAbstractCoreModule", "Sequences")]
        parent.dependencies = ["Markups", "Plots", "Segmentations", "Sequences"]
        parent.contributors = ["The TR4DMRI project"]
        parent.icon = qt.QIcon(_ICON)
        parent.helpText = _(
            "<p>Time-resolved 4D MRI of breathing motion. The main method deforms a sharp breath-hold onto every frame"
            " of a fast 3D cine. Work through the tabs: choose the inputs or load the sample study, reconstruct,"
            " review the flagged frames, seed and track a tumour, and export.</p>"
            '<p><a href="{manual}">The manual</a> comes with the module.</p>'
            "<p><b>Research software, not a medical device. Do not base clinical decisions on it.</b></p>"
        ).format(manual=_MANUAL.as_uri())
        parent.acknowledgementText = _(
            "The methods are those of Li et al. 2018, Nie et al. 2020, Freedman et al. 2018, Deng et al. 2016 and"
            " Bruijnen et al. 2022."
        )
        slicer.app.startupCompleted.connect(_register_sample)
        slicer.app.startupCompleted.connect(_watch_scene)


def _watch_scene() -> None:
    scene = slicer.mrmlScene
    scene.AddObserver(scene.EndImportEvent, lambda *cause: qt.QTimer.singleShot(0, _resume))
    _resume()  # a scene may have been named on the command line


def _resume() -> None:
    """Take up the results of an opened scene, so that they play and close cleanly before the panel is ever shown."""
    browsers = slicer.util.getNodesByClass("vtkMRMLSequenceBrowserNode")
    if any(browser.GetAttribute("TR4DMRI.Record") for browser in browsers) and not slicer.mrmlScene.IsBatchProcessing():
        from TR4DMRILib.scene import TR4DMRILogic

        TR4DMRILogic().resume()


def _register_sample() -> None:
    try:
        import SampleData
    except ImportError:  # a custom application may leave that module out
        return
    SampleData.SampleDataLogic.registerCustomSampleDataSource(
        category="TR4DMRI",
        sampleName="TR4DMRI breathing phantom",
        uris=[],
        fileNames=[],
        nodeNames=[],
        thumbnailFileName=_ICON,
        customDownloader=_load_sample,
    )


def _load_sample(source: Any) -> None:
    slicer.util.selectModule("TR4DMRI")
    widget = slicer.util.getModuleWidget("TR4DMRI")
    widget.logic.parameters.set("method", "reconstruct")
    widget.panel.open_step("Scan")
    widget.panel.ui.sampleButton.click()


class TR4DMRIWidget(ScriptedLoadableModuleWidget):
    panel = None

    def setup(self) -> None:
        super().setup()
        if (slicer.app.majorVersion, slicer.app.minorVersion) < (5, 12):
            self.layout.addWidget(qt.QLabel(_("TR4DMRI needs Slicer 5.12 or later.")))
            return
        from TR4DMRILib.panel.panel import Panel
        from TR4DMRILib.scene import TR4DMRILogic

        root = slicer.util.loadUI(str(_ROOT / "Resources" / "UI" / "TR4DMRI.ui"))
        self.layout.addWidget(root, 1)
        root.setMRMLScene(slicer.mrmlScene)
        self.logic = TR4DMRILogic()
        self.panel = Panel(root, self.logic)

    def enter(self) -> None:
        if self.panel is not None:
            self.panel.enter()

    def exit(self) -> None:
        if self.panel is not None:
            self.panel.exit()

    def cleanup(self) -> None:
        if self.panel is not None:
            self.panel.close()

    def onReload(self) -> None:
        """Slicer reloads only this file, so have the library imported afresh too."""
        self.cleanup()
        for name in [name for name in sys.modules if name.partition(".")[0] == "TR4DMRILib"]:
            del sys.modules[name]
        super().onReload()


class TR4DMRIFileReader:
    """Lets Add Data open a 4D NIfTI file, which Slicer's own readers cannot, as a sequence."""

    def __init__(self, parent: Any) -> None:
        self.parent = parent

    def description(self) -> str:
        return _("4D NIfTI (TR4DMRI)")

    def fileType(self) -> str:
        return "TR4DMRISeries"

    def extensions(self) -> list[str]:
        return [_("4D NIfTI") + " (*.nii *.nii.gz)"]

    def canLoadFileConfidence(self, path: str) -> float:
        if not path.lower().endswith((".nii", ".nii.gz")):
            return 0.0
        from TR4DMRILib.scene.inputs.loading import has_frames

        return 0.7 if has_frames(path) else 0.0  # Slicer's readers give 0.5 to 0.6 for an ending that they know

    def load(self, properties: dict[str, Any]) -> bool:
        from TR4DMRILib import TR4DMRIError
        from TR4DMRILib.scene import TR4DMRILogic

        logic = TR4DMRILogic()
        try:
            sequence = logic.load(properties["fileName"], name=properties.get("name"))
        except (TR4DMRIError, OSError) as error:
            self.parent.userMessages().AddMessage(vtk.vtkCommand.ErrorEvent, str(error))
            return False
        logic.show_image(sequence)
        self.parent.loadedNodes = [sequence.GetID()]
        return True


class TR4DMRITest(ScriptedLoadableModuleTest):
    """Closes the scene, then clicks from the inputs to an export, on the sample study."""

    def runTest(self) -> None:
        self.test_workflow()

    def test_workflow(self) -> None:
        from TR4DMRILib.panel.self_test import SelfTest

        slicer.mrmlScene.Clear()
        slicer.util.selectModule("TR4DMRI")
        SelfTest(slicer.util.getModuleWidget("TR4DMRI").panel, self).run()
