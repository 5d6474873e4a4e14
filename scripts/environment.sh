# Sourced by scripts/run, scripts/test and scripts/docs. Keep to bash 3.2, which macOS ships.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=$root/.venv

# What PyQt6 links on X11 and does not bundle, as library:Debian package.
qt_libraries="
    libEGL.so.1:libegl1
    libGL.so.1:libgl1
    libX11-xcb.so.1:libx11-xcb1
    libX11.so.6:libx11-6
    libdbus-1.so.3:libdbus-1-3
    libfontconfig.so.1:libfontconfig1
    libfreetype.so.6:libfreetype6
    libglib-2.0.so.0:libglib2.0-0
    libgssapi_krb5.so.2:libgssapi-krb5-2
    libxcb-cursor.so.0:libxcb-cursor0
    libxcb-glx.so.0:libxcb-glx0
    libxcb-icccm.so.4:libxcb-icccm4
    libxcb-image.so.0:libxcb-image0
    libxcb-keysyms.so.1:libxcb-keysyms1
    libxcb-randr.so.0:libxcb-randr0
    libxcb-render-util.so.0:libxcb-render-util0
    libxcb-render.so.0:libxcb-render0
    libxcb-shape.so.0:libxcb-shape0
    libxcb-shm.so.0:libxcb-shm0
    libxcb-sync.so.1:libxcb-sync1
    libxcb-util.so.1:libxcb-util1
    libxcb-xfixes.so.0:libxcb-xfixes0
    libxcb-xkb.so.1:libxcb-xkb1
    libxkbcommon-x11.so.0:libxkbcommon-x11-0
    libxkbcommon.so.0:libxkbcommon0
"

fail() {
    printf '%s\n' "$@" >&2
    exit 1
}

is_linux() { [ "$(uname -s)" = Linux ]; }

is_headless() { is_linux && [ -z "${DISPLAY:-}${WAYLAND_DISPLAY:-}" ]; }

find_python() {
    local candidate
    for candidate in python3 python3.14 python3.13 python3.12 python3.11 python; do
        candidate=${PYTHON:-$candidate}
        if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$candidate"
            return
        fi
    done
    fail "Python 3.11 or newer was not found. Install it, or set PYTHON to its path."
}

install_system_packages() {
    command -v apt-get >/dev/null ||
        fail "Install your system's counterparts of these Debian packages, then try again:" "  $*"
    [ "$(id -u)" = 0 ] ||
        fail "Some system packages are missing. Install them, then try again:" "  sudo apt-get install $*"
    echo "Installing system packages: $*" >&2
    # One unreachable source fails the update, yet the others may have all that is needed.
    apt-get update -qq >&2 || true
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@" >&2
}

# Prints the package of each library:package argument whose library does not load.
missing_libraries() {
    "$venv/bin/python" - "$@" <<'PYTHON'
import ctypes
import sys

for entry in sys.argv[1:]:
    library, package = entry.split(":")
    try:
        ctypes.CDLL(library)
    except OSError:
        print(package)
PYTHON
}

missing_xvfb_packages() {
    command -v Xvfb >/dev/null && command -v xvfb-run >/dev/null || echo xvfb
    command -v xauth >/dev/null || echo xauth
    # Xvfb has no graphics card, so OpenGL comes from Mesa's software renderer.
    [ -z "$(missing_libraries libGLX_mesa.so.0:libglx-mesa0)" ] || echo libglx-mesa0 libgl1-mesa-dri
}

create_venv() {
    local python
    python=$(find_python) || exit 1
    # Debian packages this part of the standard library separately.
    if is_linux && ! "$python" -c 'import ensurepip' 2>/dev/null; then
        install_system_packages "$("$python" -c 'import sys; print("python3.%d-venv" % sys.version_info[1])')"
    fi
    "$python" -m venv --clear "$venv"
}

ensure_venv() {
    # An environment holds absolute paths, so one whose clone has moved is made anew.
    if ! "$venv/bin/python" -c '' 2>/dev/null || ! grep -qsF "$venv/bin/" "$venv/bin/pip"; then
        create_venv
    fi
}

# Makes .venv and the system ready. With --xvfb, also for a virtual display.
prepare_environment() {
    local packages
    ensure_venv
    if is_linux; then
        packages=$(missing_libraries $qt_libraries)
        [ "${1:-}" != --xvfb ] || packages="$packages $(missing_xvfb_packages)"
        set -- $packages
        [ $# -eq 0 ] || install_system_packages "$@"
    fi
    if ! cmp -s "$root/pyproject.toml" "$venv/installed.toml"; then
        echo "Installing napari-restore into $venv. The first time takes a few minutes." >&2
        (cd "$root" && "$venv/bin/python" -m pip install --quiet --disable-pip-version-check -e '.[qt,test,fit,lint]')
        cp "$root/pyproject.toml" "$venv/installed.toml"
    fi
}
