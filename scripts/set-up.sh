#!/usr/bin/env bash
# Usage: set-up.sh [EXTRAS]. Installs nbpss with those extras into .venv, unless that is done.
# PYTHON chooses the interpreter of a new .venv.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
extras=${1:-}

find_python() {
  local candidate
  for candidate in ${PYTHON:-python3 python3.11 python3.12 python3.13 python}; do
    if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
      echo "$candidate"
      return
    fi
  done
  echo "nbpss needs Python 3.11 or newer. Install it, or set PYTHON to its path." >&2
  return 1
}

find_suitesparse() {
  local folder
  for folder in "${SUITESPARSE_INCLUDE_DIR:-}" \
    {"${CONDA_PREFIX:-/usr}",/usr,/usr/local,/opt/homebrew}/include{/suitesparse,}; do
    if [[ -f $folder/cholmod.h ]]; then
      echo "$folder"
      return
    fi
  done
}

install() {
  .venv/bin/python -m pip install --no-compile -c constraints.txt "$@" > .venv/pip.log 2>&1
}

if ! .venv/bin/python -c 'import pip' 2>/dev/null; then
  python=$(find_python)
  "$python" -m venv --clear .venv
fi

# The folder is in the stamp because an editable install points to it.
stamp=$({ pwd -P; cat pyproject.toml constraints.txt; } | cksum)
installed() {
  local extra
  for extra in core ${extras//,/ }; do
    [[ $(cat ".venv/installed-$extra" 2>/dev/null) == "$stamp" ]] || return 1
  done
}
if ! installed; then
  echo "Installing nbpss into .venv, which takes a few minutes the first time." >&2
  install --editable ".${extras:+[$extras]}" || { tail -n 40 .venv/pip.log >&2; exit 1; }
  # pip would compile on one core, and the libraries' own tests too. Some files are only templates.
  .venv/bin/python -m compileall -qq -j 0 -x '/tests/' .venv/lib nbpss_*/ > /dev/null 2>&1 || true
  for extra in core ${extras//,/ }; do echo "$stamp" > ".venv/installed-$extra"; done
fi

if ! .venv/bin/python -c 'import sksparse.cholmod' 2>/dev/null; then
  headers=$(find_suitesparse)
  if [[ -z $headers ]]; then
    echo "Optional, for large maps: install SuiteSparse (apt-get install libsuitesparse-dev, or brew install suite-sparse) and run this again." >&2
  elif ! SUITESPARSE_INCLUDE_DIR=$headers \
    SUITESPARSE_LIBRARY_DIR=${SUITESPARSE_LIBRARY_DIR:-${headers%/include*}/lib} \
    install scikit-sparse; then
    echo "scikit-sparse did not build (see .venv/pip.log), so SciPy takes its place." >&2
  fi
fi
