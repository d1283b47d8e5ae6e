"""What every stage stands on: places in the script, errors, limits, and C's types."""
