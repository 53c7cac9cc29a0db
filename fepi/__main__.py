"""`python -m fepi` is the `fepi` command."""

import sys

from fepi.cli import main

sys.exit(main())
