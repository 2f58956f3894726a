"""The radiotherapy objects of DICOM."""
