"""The module's panel: Qt widgets bound to `TR4DMRILogic`.

Slicer's ``qt`` is PythonQt, where a property hides the getter of the same name. So properties are read with
``widget.property("name")``, which PySide understands too. Slicer's and CTK's own widgets take attributes.
"""
