"""The user's choices, kept in a parameter node so that they are saved with the scene."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Iterable, Mapping
from typing import Any

import slicer

from TR4DMRILib.core.product import NAME
from TR4DMRILib.core.settings import Settings
from TR4DMRILib.methods.table import TEACHING, Input, method_named
from TR4DMRILib.scene import tree

LIES_ON = "plan.lies_on"
"""The key of the image in whose coordinates the plan's files are: ``ct`` or ``mr``."""
CARRIED = "carried"
"""After a method's name, the key of the further images that it is to carry."""


class Parameters:
    """Values are JSON under ``group.name``, such as ``reconstruct.engine``; chosen nodes are node references."""

    def __init__(self, scene: slicer.vtkMRMLScene) -> None:
        self._scene = scene

    @property
    def node(self) -> slicer.vtkMRMLScriptedModuleNode:
        """The scene's one parameter node of this module."""
        node = self._scene.GetSingletonNode(NAME, "vtkMRMLScriptedModuleNode")
        if node is None:
            node = slicer.vtkMRMLScriptedModuleNode()
            node.SetSingletonTag(NAME)
            node.SetName(NAME)
            node = self._scene.AddNode(node)
        if node.GetAttribute("ModuleName") != NAME:  # closing the scene resets the node
            node.SetAttribute("ModuleName", NAME)
        return node

    def get(self, key: str, default: Any = None) -> Any:
        text = self.node.GetParameter(key)
        return json.loads(text) if text else default

    def set(self, key: str, value: Any) -> None:
        self.node.SetParameter(key, json.dumps(value, default=lambda other: getattr(other, "item", other.__str__)()))

    def set_node(self, key: str, node: slicer.vtkMRMLNode | None) -> None:
        self.node.SetNodeReferenceID(key, None if node is None else node.GetID())

    def nodes(self, key: str) -> list[Any]:
        return tree.references(self.node, key)

    def set_nodes(self, key: str, nodes: Iterable[Any]) -> None:
        """Choose several nodes. Whatever is not a node of the scene leaves no choice."""
        with slicer.util.NodeModify(self.node):
            self.node.RemoveNodeReferenceIDs(key)
            for node in nodes:
                if isinstance(node, slicer.vtkMRMLNode) and node.GetScene() is self._scene:
                    self.node.AddNodeReferenceID(key, node.GetID())

    def forget(self, *beginnings: str) -> None:
        """Unset the values and nodes whose keys begin so."""
        node = self.node
        roles = [node.GetNthNodeReferenceRole(number) for number in range(node.GetNumberOfNodeReferenceRoles())]
        with slicer.util.NodeModify(node):
            for key in (key for key in node.GetParameterNames() if key.startswith(beginnings)):
                node.UnsetParameter(key)
            for role in (role for role in roles if role.startswith(beginnings)):
                node.RemoveNodeReferenceIDs(role)

    @property
    def method(self) -> str:
        """The name of the chosen method."""
        name = self.get("method")
        return name if name in TEACHING else next(iter(TEACHING))

    def settings(self, group: str, kind: type[Settings]) -> dict[str, Any]:
        """A value for each field of a settings class: the stored one, or its default."""
        return {field.name: self.get(f"{group}.{field.name}", field.default) for field in dataclasses.fields(kind)}

    def set_settings(self, group: str, settings: Settings) -> None:
        with slicer.util.NodeModify(self.node):
            for field in dataclasses.fields(settings):
                self.set(f"{group}.{field.name}", getattr(settings, field.name))

    def inputs(self, method: str) -> dict[str, Any]:
        """The method's chosen inputs by name: a node, a list of nodes, a file's path, or None."""
        return {each.name: self._input(f"{method}.{each.name}", each) for each in method_named(method).inputs}

    def set_inputs(self, method: str, inputs: Mapping[str, Any]) -> None:
        """Choose some of a method's inputs. An image given by its path is not a node, and leaves no choice."""
        with slicer.util.NodeModify(self.node):
            for each in method_named(method).inputs:
                if each.name not in inputs:
                    continue
                key = f"{method}.{each.name}"
                if each.kind == "file":
                    self.set(key, inputs[each.name])
                else:
                    self.set_nodes(key, each.items(inputs[each.name]))

    def _input(self, key: str, wanted: Input) -> Any:
        if wanted.kind == "file":
            return self.get(key) or None
        nodes = self.nodes(key)
        return nodes if wanted.many else next(iter(nodes), None)
