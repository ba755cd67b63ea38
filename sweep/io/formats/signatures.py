"""First bytes that both the choice of a reader and the search of a folder must know."""

DICOM_SIGNATURE = rb"(?s).{128}DICM|(?:[\2\x08]\0|\0\x08).{4,1000}?1\.2\.840\.10008\."
"""Without a preamble, a file starts with a tag of group 2 or 8, and soon names a UID of the standard."""
