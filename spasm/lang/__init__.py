"""What a script touches: types, operands, blocks and the builder."""
