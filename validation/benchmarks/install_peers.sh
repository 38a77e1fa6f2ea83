#!/bin/sh
# Install the packages that we are timed against. Python's go into an environment of their own, $1.
# pycmprsk needs Python 3.13 or later, and gets a second one, $2 or else $1/py313.
set -eu
recent_env=${2:-$1/py313}

recent=
for python in "${PYTHON313:-}" "${PYTHON:-python3}" python3.13 python3.14 "$(uv python find '>=3.13' 2>/dev/null)" \
    "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.1[3-9]*/bin/python; do
    if "$python" -c 'import sys; sys.exit(sys.version_info < (3, 13))' 2>/dev/null; then
        recent=$python
        break
    fi
done
if [ -z "$recent" ]; then
    echo "pycmprsk, the fastest peer on incidence, needs Python 3.13 or later, and there is none on the PATH or" >&2
    echo "under uv or pyenv. Install one (uv python install 3.13), or name it in PYTHON313." >&2
    exit 1
fi

if ! Rscript -e 'for (name in c("cmprsk", "survival", "mets", "riskRegression")) loadNamespace(name)' >/dev/null 2>&1; then
    as_root=$([ "$(id -u)" = 0 ] || echo sudo)
    $as_root apt-get update -qq
    $as_root apt-get install -y -qq --no-install-recommends \
        r-base-core r-cran-cmprsk r-cran-survival r-cran-mets r-cran-riskregression
fi
"${PYTHON:-python3}" -m venv "$1"
"$1/bin/python" -m pip install --quiet --disable-pip-version-check statsmodels lifelines comprisk survival
"$recent" -m venv "$recent_env"
"$recent_env/bin/python" -m pip install --quiet --disable-pip-version-check pycmprsk pandas
