"""`python -m dos_petsc` is the command `dos-petsc`."""

import sys

from dos_petsc.cli import main

sys.exit(main())
