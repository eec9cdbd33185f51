"""The build backend: maturin's, which builds one kind of target, after a step that adds the `kpk` command."""

import itertools
import json
import shlex
import shutil
import subprocess
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import maturin
from maturin import get_requires_for_build_wheel

__all__ = ["build_wheel", "get_requires_for_build_wheel"]

SCRIPTS = Path("wheel-data/scripts")
# Of the arguments for maturin, these say what cargo is to build.
SHARED_OPTIONS = ("--profile", "--target")


def build_command(maturin_arguments: list[str]) -> Path:
    options = {"--profile": "release"}
    words = [part for argument in maturin_arguments for part in argument.split("=", 1)]
    for option, value in itertools.pairwise(words):
        if option in SHARED_OPTIONS:
            options[option] = value

    # With the whole workspace, dependencies get the same features as for the module, and are built once.
    command = ["cargo", "build", "--locked", "--workspace", "--bin", "kpk", "--message-format=json-render-diagnostics"]
    command += [word for option in options.items() for word in option]
    print("Running", shlex.join(command), flush=True)
    output = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout

    messages = map(json.loads, output.splitlines())
    return next(Path(message["executable"]) for message in messages if message.get("executable"))


def build_wheel(
    wheel_directory: str, config_settings: Mapping[str, Any] | None = None, metadata_directory: str | None = None
) -> str:
    command = build_command(maturin.get_maturin_pep517_args(config_settings))
    SCRIPTS.mkdir(parents=True, exist_ok=True)
    try:
        shutil.copy(command, SCRIPTS)
        return str(maturin.build_wheel(wheel_directory, config_settings, metadata_directory))
    finally:
        shutil.rmtree(SCRIPTS.parent)
