"""The bytes and the effects of an instruction's text, by iced-x86's tables."""
