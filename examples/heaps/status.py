"""Why a call failed. One that fails has changed nothing."""

from spasm import enum

Status = enum("status", OK=0, OUT_OF_MEMORY=1, OUT_OF_RANGE=2, WRONG_KIND=3, DIVIDE_BY_ZERO=4)
