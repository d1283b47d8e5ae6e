"""The 32-bit instruction set, A32."""
