"""tests/core and tests/study need no GNU Radio; tests/radio does."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
