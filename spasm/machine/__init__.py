"""Runs an object's functions from Python, on an emulated CPU of any target."""

from .machine import Machine
from .tracing import Step, Trace, observers

__all__ = ["Machine", "Step", "Trace", "observers"]
