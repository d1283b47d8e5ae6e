"""Thumb-2, as Cortex-M runs it. It builds on a32/, whose instructions it shares."""
