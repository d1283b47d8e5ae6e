SCRIPTS = bignum.py

include ../program.mk
