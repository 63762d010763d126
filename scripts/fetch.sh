# shellcheck shell=bash disable=SC2154 # scripts/tool sets dir, name and tools
# Helpers for the recipes in scripts/tools.d. Each installs into $dir through a
# registry's ordinary client, so that the user's own mirrors and proxies apply.

# need PROGRAM: stops unless the program is on PATH.
need() {
  command -v "$1" >/dev/null || die "installing $name needs $1, which is not on PATH"
}

# from_conda PACKAGE=VERSION...: programs land in bin/.
from_conda() {
  need micromamba
  rmdir "$dir" # micromamba refuses a folder that it did not make
  (cd "$tools" && micromamba create --quiet --yes --prefix "$dir" --override-channels --channel conda-forge "$@")
  cd "$dir" || exit
}

# from_go PACKAGE@VERSION: the program lands in bin/.
from_go() {
  need go
  GOBIN=$dir/bin go install "$1"
}

# from_npm PACKAGE@VERSION...: packages land in node_modules/. No install script runs.
from_npm() {
  need npm
  npm install --prefix "$dir" --ignore-scripts --no-audit --no-fund --loglevel=error "$@"
}

# from_wheel PACKAGE==VERSION SHA256...: the wheel is unpacked into the folder.
# Give one hash for each platform.
from_wheel() {
  need python3
  local requirement=$1
  shift
  echo "$requirement$(printf ' --hash=sha256:%s' "$@")" >requirements.txt
  local python=python3
  if ! python3 -m pip --version >/dev/null 2>&1; then
    python3 -m venv venv
    python=venv/bin/python
  fi
  "$python" -m pip download --quiet --disable-pip-version-check --no-deps --only-binary :all: \
    --require-hashes --requirement requirements.txt --dest wheel
  python3 -m zipfile --extract wheel/*.whl .
  rm -rf wheel venv
}

# from_debian PACKAGE[=VERSION]...: the packages, and those of their dependencies
# that this machine lacks, are unpacked into the folder as if it were /. A version
# may end in *, since Debian drops a package's old builds at each security update.
from_debian() {
  need apt-get
  mkdir -p apt/lists/partial apt/cache/archives/partial
  local apt=(apt-get -qq -o "Dir::State::Lists=$dir/apt/lists" -o "Dir::Cache=$dir/apt/cache"
    -o Debug::NoLocking=1 -o "APT::Sandbox::User=$(id -un)")
  "${apt[@]}" update
  "${apt[@]}" install --download-only --reinstall --no-install-recommends --yes "$@"
  local package
  for package in apt/cache/archives/*.deb; do
    dpkg-deb --extract "$package" .
  done
  rm -rf apt
}

# wrap NAME PATH [ARGUMENT...]: writes the script NAME, which runs the unpacked
# Debian program at PATH with the libraries that were unpacked beside it.
wrap() {
  local wrapper=$1 target=$dir/$2 triplet
  shift 2
  triplet=$(uname -m)-linux-gnu
  {
    echo '#!/usr/bin/env bash'
    printf 'export LD_LIBRARY_PATH=%q\n' "$dir/usr/lib/$triplet:$dir/lib/$triplet:$dir/usr/lib"
    printf 'exec'
    printf ' %q' "$target" "$@"
    echo ' "$@"'
  } >"$wrapper"
  chmod +x "$wrapper"
}
