"""DICOM files: their attributes, the slices in them and their pixels."""
