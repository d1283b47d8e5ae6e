"""Lowering: checks each recorded operation, and has the backend select its instructions."""
