"""The C side: reading types from headers and from debug information, and writing an object's header."""
