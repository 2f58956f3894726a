"""What a planning system or Slicer hands over: the planning CT, its registration to the MR, and segments."""
