"""What the user is told when a check fails."""

from ..base.errors import Error
from ..ir.code import Ins


def objection(ins: Ins, problem: str) -> Error:
    what = f"`{ins.text}`" if ins.text else "the code"
    return Error(
        f"internal error: {what} {problem}. This is a fault in SPASM; please report it with this script", ins.where
    )
