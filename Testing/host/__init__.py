"""A small stand-in for the Slicer application, which runs the shipped module with real Qt widgets and a real scene.

``python -m Testing.host [--screenshots DIR] [SCENARIO ...]``
"""
