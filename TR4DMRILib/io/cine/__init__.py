"""The 2D cine of an MR-linac: its planes, and Elekta Unity's own files."""
