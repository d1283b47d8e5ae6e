"""An editor must offer, after `B.`, each method of the installed builder with its docstring."""

import jedi

import spasm

methods = {name for name in dir(spasm.Builder) if not name.startswith("_")}
offered = jedi.Script("import spasm\nB = spasm.require()\nB.").complete()
missing = methods - {completion.name for completion in offered if completion.docstring(raw=True)}
assert "add" in methods and not missing, f"no completion, or no docstring, for {sorted(missing)}"
