#!/usr/bin/env bash
# The same as: python scripts/run.py set-up
exec "${PYTHON:-$(command -v python3 || echo python)}" "$(dirname "${BASH_SOURCE[0]}")/run.py" set-up "$@"
