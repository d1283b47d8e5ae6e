"""What happens to a function's instructions after lowering. `pipeline` lists the passes in order."""
