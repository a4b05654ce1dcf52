"""Other people's images: DICOM, NIfTI, arrays and pictures."""
