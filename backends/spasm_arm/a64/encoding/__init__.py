"""The bytes and the effects of a native A64 instruction's text."""
