"""Gives a builder what some C declares, by way of a header or of an object in the working directory."""

from pathlib import Path

import spasm
from toolchain import gcc, run

LAYOUTS = """
enum small { A, B };
typedef unsigned long long loose __attribute__((aligned(2)));
struct s { char c; enum small e; __WCHAR_TYPE__ w; double d; short a : 3; int b : 4; char z; loose l; };
typedef struct { int n __attribute__((mode(HI))); _Alignas(double) char c; _Atomic long long a; } t;
"""


def include(text, target="x86_64", flags=""):
    Path("it.h").write_text(text)
    B = spasm.require(target)
    return B, B.include("it.h", flags.split())


def compiled(text, target, compiler=gcc, flags=""):
    run(*compiler(target), "-g", "-w", "-Wno-psabi", *flags.split(), "-c", "-xc", "-", "-o", "it.o", input=text)
    return Path("it.o").read_bytes()


def debug_information(text, target="x86_64", compiler=gcc, flags=""):
    compiled(text, target, compiler, flags)
    B = spasm.require(target)
    return B, B.include_dwarf("it.o")


def refused(c, name):
    """The error for a name, or "" if it can be used."""
    try:
        c[name]
    except spasm.Error as error:
        return error.message
    return ""
