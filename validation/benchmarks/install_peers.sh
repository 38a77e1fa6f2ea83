#!/bin/sh
# Install the packages that we are timed against. Python's go into an environment of their own.
set -eu
if ! Rscript -e 'for (name in c("cmprsk", "survival", "mets")) loadNamespace(name)' >/dev/null 2>&1; then
    as_root=$([ "$(id -u)" = 0 ] || echo sudo)
    $as_root apt-get update -qq
    $as_root apt-get install -y -qq --no-install-recommends r-base-core r-cran-cmprsk r-cran-survival r-cran-mets
fi
"${PYTHON:-python3}" -m venv "$1"
"$1/bin/python" -m pip install --quiet --disable-pip-version-check statsmodels lifelines comprisk survival
