"""All that a backend subclasses or fills in. docs/backends.md walks through it."""
