#!/bin/sh
# Builds .venv-gbstats: GrowthBook's statistics package, which needs numpy 1, apart from the product's.
set -eu
cd "$(dirname "$0")/../.."

"${PYTHON:-python3}" -m venv .venv-gbstats
.venv-gbstats/bin/pip install --quiet --disable-pip-version-check gbstats==0.8.0
.venv-gbstats/bin/python -c "import gbstats.frequentist.tests"
