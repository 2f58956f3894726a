"""One module for each way in; each follows its paper's workflow."""
