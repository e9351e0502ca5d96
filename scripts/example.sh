#!/usr/bin/env bash
# The same as: python scripts/run.py example
exec "${PYTHON:-$(command -v python3 || echo python)}" "$(dirname "${BASH_SOURCE[0]}")/run.py" example "$@"
