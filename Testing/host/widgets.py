"""Stand-ins for four widgets of Slicer and CTK.

Each has only members that Python can reach in the real class (properties, slots, signals and invokable methods in
the headers of Slicer 5.12 and CTK), besides those of its Qt base. Reading or setting any other raises.
"""

import sys
import types

import slicer

from Testing.host.binding import qt

_EDITOR_PX = 290  # Segment Editor with its brush, in the application
_alive = []  # PythonQt forgets a Python subclass as soon as nothing refers to its instance


class Signal:
    def __init__(self):
        self._receivers = []

    def connect(self, receiver):
        self._receivers.append(receiver)

    def _emit(self, *values):
        for receiver in self._receivers:
            receiver(*values)


class Strict:
    """Public attributes can be set only if the class declares them."""

    def __setattr__(self, name, value):
        is_child = isinstance(value, qt.QObject)  # PySide's loader sets these on the root
        if not (name.startswith("_") or is_child or name in vars(type(self))):
            raise AttributeError(f"{name} has not been checked against the real {type(self).__name__}")
        super().__setattr__(name, value)

    def setProperty(self, name, value):
        setattr(self, name, value)


class qMRMLWidget(Strict, qt.QWidget):
    def __init__(self, parent=None):
        qt.QWidget.__init__(self, parent)
        _alive.append(self)

    def setMRMLScene(self, scene):
        self._scene = scene


def _holding(widget, inner):
    _alive.append(widget)
    layout = qt.QHBoxLayout(widget)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.addWidget(inner)
    return inner


class ctkPathLineEdit(Strict, qt.QWidget):
    Dirs = 0x001
    filters = None
    showHistoryButton = True
    currentPathChanged = validInputChanged = None

    def __init__(self, parent=None):
        qt.QWidget.__init__(self, parent)
        self._edit = _holding(self, qt.QLineEdit())
        self.currentPathChanged, self.validInputChanged = Signal(), Signal()
        self._was_valid = False
        self._edit.textChanged.connect(lambda text: self._changed(text))

    def _changed(self, text):
        """As in CTK, an empty path is not valid, and is not announced as a path."""
        was_valid, self._was_valid = self._was_valid, bool(text)
        if text:
            self.currentPathChanged._emit(text)
        if was_valid != bool(text):
            self.validInputChanged._emit(bool(text))

    @property
    def currentPath(self):
        return self._edit.property("text")

    def setCurrentPath(self, path):
        self._edit.setText(path)


class qMRMLNodeComboBox(Strict, qt.QWidget):
    nodeTypes = ()
    showChildNodeTypes = True
    noneEnabled = False
    noneDisplay = "None"
    addEnabled = True
    removeEnabled = True
    nodeActivated = None

    def __init__(self, parent=None):
        qt.QWidget.__init__(self, parent)
        self._combo = _holding(self, qt.QComboBox())
        self._combo.setSizeAdjustPolicy(qt.QComboBox.AdjustToMinimumContentsLengthWithIcon)
        self._attributes = []
        self.nodeActivated = Signal()

    def addAttribute(self, kind, name, value=None):
        if kind in self.nodeTypes:  # the real one silently ignores any other
            self._attributes.append((kind, name, value))

    def setMRMLScene(self, scene):
        self._scene = scene
        self._list()

    def currentNode(self):
        return self._scene.GetNodeByID(self._combo.itemData(self._combo.property("currentIndex")) or "")

    def setCurrentNodeID(self, node_id):
        self._list()
        self._combo.setCurrentIndex(max(self._combo.findData(node_id), 0))

    def _list(self):
        self._combo.clear()
        if self.noneEnabled:
            self._combo.addItem(self.noneDisplay, "")
        for node in filter(self._offers, self._scene.GetNodes()):
            self._combo.addItem(node.GetName(), node.GetID())

    def _offers(self, node):
        of_type = (
            any(map(node.IsA, self.nodeTypes)) if self.showChildNodeTypes else node.GetClassName() in self.nodeTypes
        )
        return (
            of_type
            and not node.GetHideFromEditors()
            and all(
                node.GetAttribute(name) is not None and value in (None, node.GetAttribute(name))
                for kind, name, value in self._attributes
                if node.IsA(kind)
            )
        )


class qMRMLSegmentEditorWidget(Strict, qt.QWidget):
    """Has no tools, and only keeps its state in the node that the real one uses."""

    unorderedEffectsVisible = True
    _OPTIONS = (
        *("setSegmentationNodeSelectorVisible", "setSourceVolumeNodeSelectorVisible", "setShow3DButtonVisible"),
        *("setSwitchToSegmentationsButtonVisible", "setAddRemoveSegmentButtonsVisible", "setMaskingSectionVisible"),
        *("setSpecifyGeometryButtonVisible", "setAutoShowSourceVolumeNode", "setMaximumNumberOfUndoStates"),
        *("installKeyboardShortcuts", "uninstallKeyboardShortcuts", "removeViewObservations", "setMRMLScene"),
    )

    def __init__(self, parent=None):
        qt.QWidget.__init__(self, parent)
        _holding(self, qt.QLabel("Segment Editor"))
        self._state = None
        self._forgotten = 0
        self.setMinimumHeight(_EDITOR_PX)
        vars(self).update(dict.fromkeys(self._OPTIONS, lambda *value: None))

    def mrmlSegmentEditorNode(self):
        return self._state

    def setMRMLSegmentEditorNode(self, node):
        self._state = node

    def setEffectNameOrder(self, names):
        assert self._state is not None, "the real one logs an error"

    def setSegmentationNode(self, node):
        self._state.SetAndObserveSegmentationNode(node)

    def setSourceVolumeNode(self, node):
        assert self._state.GetSegmentationNode() is not None, "the real one logs an error"
        self._state.SetAndObserveSourceVolumeNode(node)

    def setUndoEnabled(self, enabled):
        self._forgotten += enabled

    def setCurrentSegmentID(self, segment_id):
        self._state.SetSelectedSegmentID(segment_id)

    def setActiveEffectByName(self, name):
        self._state.SetActiveEffectName(name)


def pick(selector, node):
    """Choose a node, or None, as the user would. Fails if the selector does not offer it."""
    selector.setCurrentNodeID("" if node is None else node.GetID())
    assert selector.currentNode() is node, f"{node.GetName()} is not offered"
    selector.nodeActivated._emit(node)


_STAND_INS = {kind.__name__: kind for kind in (qMRMLWidget, qMRMLNodeComboBox, ctkPathLineEdit)}
_QUiLoader = qt.QUiLoader


class UiLoader(_QUiLoader):
    """Does the work of Slicer's designer plug-ins."""

    def createWidget(self, kind, parent=None, name=""):
        if kind not in _STAND_INS:
            assert kind.startswith("Q"), f"there is no stand-in for {kind}"
            widget = getattr(qt, kind)(parent)
            _alive.append(widget)
        else:
            widget = _STAND_INS[kind](parent)
        widget.setObjectName(name)
        return widget

    def load(self, file):
        start = len(_alive)
        root = _QUiLoader.load(self, file)
        for widget in _alive[start:]:
            # Qt keeps a property of the file that a class does not know as a dynamic one.
            for name in (bytes(each.data()).decode() for each in widget.dynamicPropertyNames()):
                if not name.startswith("_"):
                    assert isinstance(widget, Strict), f"{widget} has no property {name}"
                    value = widget.property(name)
                    qt.QWidget.setProperty(widget, name, None)  # or PythonQt would assign to that again
                    setattr(widget, name, value)
        return root


qt.QUiLoader = UiLoader
slicer.qMRMLSegmentEditorWidget = qMRMLSegmentEditorWidget
slicer.qMRMLWidget, slicer.qMRMLNodeComboBox = qMRMLWidget, qMRMLNodeComboBox
ctk = sys.modules["ctk"] = types.ModuleType("ctk")
ctk.ctkPathLineEdit = ctkPathLineEdit
