#!/usr/bin/env bash
# Sets up .venv, fits a real data set, prints which effects matter, and saves a figure.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
bash scripts/set-up.sh examples
exec .venv/bin/python examples/wages.py "$@"
