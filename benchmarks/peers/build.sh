#!/bin/sh
# Builds .venv-peers: confseq and RiLACS, which need numpy 1, apart from the product's environment.
# Needs a C++ compiler and the Boost headers (Debian: g++ libboost-dev).
set -eu
cd "$(dirname "$0")/../.."

"${PYTHON:-python3}" -m venv .venv-peers
pip=".venv-peers/bin/pip install --quiet --disable-pip-version-check"
$pip "numpy<2" "pybind11>=2.11,<3" scikit-build "cmake<4" ninja wheel scipy pandas matplotlib multiprocess pytest
PATH="$PWD/.venv-peers/bin:$PATH" $pip --no-build-isolation --no-deps confseq==0.0.11
$pip --no-deps rilacs==1.0.3
.venv-peers/bin/python -c "import confseq.betting, rilacs.martingales"
