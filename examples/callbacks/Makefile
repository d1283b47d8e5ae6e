SCRIPTS = callbacks.py

include ../program.mk
