"""Runs an object's functions from Python, on an emulated CPU of any target or on this computer's own."""
