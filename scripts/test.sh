#!/usr/bin/env bash
# Sets up .venv and runs the tests on all cores. Arguments go to pytest.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
bash scripts/set-up.sh test
# Each core runs tests of its own, so threads would only get in each other's way.
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1
export PATH="$PWD/.venv/bin:$PATH"
exec python -m pytest -q --numprocesses auto --maxprocesses 8 --dist worksteal "$@"
