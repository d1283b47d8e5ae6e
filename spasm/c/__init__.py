"""The C side: headers."""
