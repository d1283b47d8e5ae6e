"""`python -m spasm` is the `spasm` command."""

import sys

from .cli import main

sys.exit(main())
