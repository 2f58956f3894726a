"""The steps Plan and Treatment, with a section for each of their tabs."""
