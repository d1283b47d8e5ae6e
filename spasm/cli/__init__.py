"""The `spasm` command."""
