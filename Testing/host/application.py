"""Stand-ins for ``slicer.app`` and the Python modules that come only with the application.

Each has only members that are in the source of Slicer 5.12, with the same signatures; any other raises.
"""

import sys
import types
import unittest

import slicer
from packaging.requirements import Requirement

from Testing.host import widgets
from Testing.host.binding import qt


def _module(name, **members):
    module = sys.modules[name] = types.ModuleType(name)
    vars(module).update(members)
    if name.startswith("slicer."):
        setattr(slicer, name.removeprefix("slicer."), module)
    return module


class Members:
    """An object with the given attributes, to which none can be added."""

    def __init__(self, **members):
        vars(self).update(members)

    def __setattr__(self, name, value):
        getattr(self, name)
        super().__setattr__(name, value)


class ScriptedLoadableModule:
    def __init__(self, parent):
        self.parent = parent
        self.moduleName = type(self).__name__
        slicer.selfTests[self.moduleName] = self.runTest

    def runTest(self, msec=100, **kwargs):
        getattr(sys.modules[self.__module__], self.moduleName + "Test")().runTest(**kwargs)


class ScriptedLoadableModuleWidget:
    def __init__(self, parent):
        self.parent = parent
        self.layout = parent.layout()
        self.moduleName = type(self).__name__.removesuffix("Widget")

    def setup(self):
        pass

    def onReload(self):
        slicer.util.reloadScriptedModule(self.moduleName)


class ScriptedLoadableModuleTest(unittest.TestCase):
    def delayDisplay(self, message, requestedDelay=None, msec=None):
        slicer.util.delayDisplay(message, msec)


def install(host):
    """Complete ``slicer`` for a `Host`, which records what the module asks of the application."""

    def confirm(text, windowTitle=None, parent=None, **kwargs):
        host.asked.append(text)
        return host.agrees

    def load_requirements(path):
        lines = path.read_text(encoding="utf-8").splitlines()
        return [Requirement(line) for line in lines if line and not line.startswith("#")]

    def pip_ensure(requirements, constraints=None, *, prompt_install=True, requester=None):
        host.offers.append((list(map(str, requirements)), constraints.read_text(encoding="utf-8")))
        if prompt_install and not host.agrees:
            raise RuntimeError("User declined package installation")

    def register_sample(category="Custom", sampleName=None, uris=None, fileNames=None, nodeNames=None, **more):
        assert set(more) <= {"customDownloader", "thumbnailFileName"}
        assert len(uris) == len(fileNames) == len(nodeNames)
        host.samples[sampleName] = more["customDownloader"]

    slicer.mrmlScene = host.scene
    slicer.selfTests = {}
    settings = qt.QSettings(str(host.documents / "Slicer.ini"), qt.QSettings.IniFormat)
    slicer.app = Members(
        majorVersion=5,
        minorVersion=12,
        defaultScenePath=str(host.documents),
        startupCompleted=widgets.Signal(),
        userSettings=lambda: settings,
        processEvents=host.idle,
        pauseRender=lambda: None,
        resumeRender=lambda: None,
    )
    sequences = Members(showSequenceBrowser=host.toolbar.append)
    _module("slicer.modules", sequences=sequences)
    _module("slicer.i18n", tr=lambda text: text, translate=lambda context, text: text)
    _module("slicer.packaging", load_requirements=load_requirements, pip_ensure=pip_ensure, pip_check=lambda req: False)
    _module(
        "slicer.ScriptedLoadableModule",
        ScriptedLoadableModule=ScriptedLoadableModule,
        ScriptedLoadableModuleWidget=ScriptedLoadableModuleWidget,
        ScriptedLoadableModuleTest=ScriptedLoadableModuleTest,
    )
    _module("SampleData", SampleDataLogic=Members(registerCustomSampleDataSource=register_sample))
    # The rest of slicer.util, loadUI included, is Slicer's own.
    slicer.util.confirmOkCancelDisplay = slicer.util.confirmYesNoDisplay = confirm
    slicer.util.delayDisplay = lambda message, autoCloseMsec=1000: host.on_message(message)
    slicer.util.mainWindow = lambda: host.window
    slicer.util.selectModule = host.select_module
    slicer.util.getModuleWidget = host.module_widget
    slicer.util.reloadScriptedModule = lambda moduleName: host.reload()
    qt.QDesktopServices = Members(openUrl=lambda url: host.opened.append(url.toLocalFile()))
