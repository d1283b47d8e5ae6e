"""What A64, A32 and Thumb share."""
