"""Checks each function's final instructions against what the script meant, before any of them is encoded.

It takes nothing from the passes but their result, so that a mistake of theirs is an error and not a wrong object.
"""
