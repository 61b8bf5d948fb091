"""The readers of the built-in file formats."""
