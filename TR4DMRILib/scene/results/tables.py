"""Tables of text, as nodes that cannot be edited."""

from __future__ import annotations

from collections.abc import Sequence

import slicer
import vtk


def fill_table(node: slicer.vtkMRMLTableNode, headings: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    table = vtk.vtkTable()
    for number, heading in enumerate(headings):
        column = vtk.vtkStringArray()
        column.SetName(heading)
        for row in rows:
            column.InsertNextValue(row[number])
        table.AddColumn(column)
    node.SetAndObserveTable(table)
    node.SetUseColumnTitleAsColumnHeader(True)
    node.SetLocked(True)


def read_table(node: slicer.vtkMRMLTableNode) -> tuple[list[str], list[list[str]]]:
    """The headings and the rows."""
    columns = range(node.GetNumberOfColumns())
    rows = [[node.GetCellText(row, column) for column in columns] for row in range(node.GetNumberOfRows())]
    return list(map(node.GetColumnName, columns)), rows
