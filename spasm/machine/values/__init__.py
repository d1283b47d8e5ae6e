"""Python's values in a program's memory, and back."""
