"""Runs an object's functions from Python, on an emulated CPU of any target."""

from .machine import Machine

__all__ = ["Machine"]
