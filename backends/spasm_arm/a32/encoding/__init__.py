"""The bytes and the effects of a native A32 instruction's text."""
