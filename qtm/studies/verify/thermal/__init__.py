"""`verify` for tables of temperatures."""
