"""The bytes of a Thumb instruction's text, from a table of forms."""
