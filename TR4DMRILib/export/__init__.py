"""Results as files for other programs: DICOM for planning systems, and NIfTI."""
