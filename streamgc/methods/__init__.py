"""The window methods, one family a file, behind `analysis.analyze`."""
