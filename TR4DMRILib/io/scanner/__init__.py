"""From loose slices, DICOM or PAR/REC, to series of volumes."""
