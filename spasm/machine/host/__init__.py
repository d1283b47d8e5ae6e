"""`spasm.load`: an object's functions as callables in this process."""
