"""The instructions that portable operations become."""
