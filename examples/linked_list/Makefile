SCRIPTS = linked_list.py

include ../program.mk
