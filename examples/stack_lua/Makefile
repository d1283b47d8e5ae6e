SCRIPTS = demo.py

include ../program.mk
