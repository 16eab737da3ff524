# What the parts share. Each part installs into a folder of its own, which later runs use again.
set -euo pipefail
repository=$(cd "$(dirname "$0")/../.." && pwd)
tools=${PLATFORMS_DIR:?Run make platforms}/tools
export OMP_NUM_THREADS=1 PYTHONUNBUFFERED=1 UV_CACHE_DIR=$PLATFORMS_DIR/downloads
unset PYTHONPATH PYTHONUTF8 NUMBA_CACHE_DIR

need() { # PROGRAM WHERE-IT-IS-FROM
    command -v "$1" > /dev/null || { echo "This needs $1. Install $2." >&2 && exit 1; }
}

conda_forge() { # FOLDER PACKAGE...
    [ -e "$1/.installed" ] && return
    need micromamba "it from the Mamba project"
    rm -rf "$1"
    micromamba create --quiet --yes --override-channels --channel conda-forge --prefix "$@"
    touch "$1/.installed"
}

# Goes to a new copy of the work tree, so that edits do not disturb a run. Numba's cache lies beside it, and
# stays valid because the files keep their times.
enter_copy() { # PART
    home=$PLATFORMS_DIR/$1
    rm -rf "$home/clone" "$home/out"
    mkdir -p "$home/clone" "$home/out"
    git -C "$repository" describe --always --dirty
    git -C "$repository" ls-files -z --cached --others --exclude-standard |
        tar -C "$repository" --create --format posix --null --ignore-failed-read --files-from - |
        tar -C "$home/clone" --extract
    cd "$home/clone"
    export NUMBA_CACHE_DIR=$home/numba
}

# Unlike pip, uv can choose the dependencies of another system than the one that it runs on.
install() {
    "$tools/bin/uv" pip install --quiet --constraints constraints.txt "$@"
}

native_python() { # VERSION EXTRAS
    conda_forge "$home/native" "python=$1"
    install --python "$home/native/bin/python" --editable ".$2"
}

# Plays the same episodes with the given Python and with this machine's, and fails if the rewards differ.
same_rewards() { # COMMAND...
    local play=(-m pass_gym.cli compare --episodes 2 --max-episode-steps 20 --no-references --workers 1)
    play+=(--policies random sparse-fpw delay-aware at-rest lookahead)
    native_python 3.14 ""
    for scenario in ${scenarios:-paper warehouse}; do
        "$@" "${play[@]}" --scenario "$scenario" --out "../out/$scenario-there"
        NUMBA_CACHE_DIR=$home/numba-native "$home/native/bin/python" "${play[@]}" --scenario "$scenario" \
            --out "../out/$scenario-here" > /dev/null
        "$home/native/bin/python" .ci/platforms/same_rewards.py "../out/$scenario"-{here,there}
    done
}

conda_forge "$tools" uv actionlint shellcheck
