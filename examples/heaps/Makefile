SCRIPTS = vectors.py values.py

include ../program.mk
