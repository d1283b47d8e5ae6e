"""Joins objects and archives into a program: for `spasm.link`, and as far as placing them for `Machine` too."""
