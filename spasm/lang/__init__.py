"""What records a script: operands, operations, blocks, storage and functions. It knows no instructions."""
