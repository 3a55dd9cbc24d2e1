# Sourced by the other scripts. `prepare [GROUP]` makes .venv with the locked dependencies, once, and sets $python.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
python="$root/.venv/bin/python"

prepare() {
    local group=${1:-} stamp="$root/.venv/installed-${1:-base}" wanted candidate
    wanted=$(echo "$root" | cat - "$root/pyproject.toml" "$root/scripts/lock.txt" | cksum)
    [ -x "$python" ] && [ "$(cat "$stamp" 2>/dev/null)" = "$wanted" ] && return

    echo "Installing the dependencies into .venv; later runs reuse them." >&2
    if ! "$python" -m pip --version >/dev/null 2>&1; then
        for candidate in ${PYTHON:-python3 python3.13 python3.12 python3.11 python} ""; do
            "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && break
        done
        if [ -z "$candidate" ]; then
            echo "qtm needs Python 3.11 or later. Install it, or set PYTHON to its path." >&2
            exit 2
        fi
        "$candidate" -m venv --clear "$root/.venv"
    fi
    local install=("$python" -m pip install --quiet --disable-pip-version-check)
    "${install[@]}" "pip>=25.1" >&2
    (cd "$root" && "${install[@]}" --constraint scripts/lock.txt --editable . ${group:+--group "$group"}) >&2
    echo "$wanted" | tee "$root/.venv/installed-base" >"$stamp"
}
