"""`python -m spasm` is the `spasm` command."""

import sys

from .cli.main import main

sys.exit(main())
