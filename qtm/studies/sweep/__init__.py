"""The product of the values in a TOML file, computed point by point into a folder."""
