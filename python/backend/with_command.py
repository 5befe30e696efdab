"""Builds the wheel with maturin, after putting the `darn` command among its scripts.

The command is the real program, so it starts no interpreter and handles its own signals.
"""

import argparse
import json
import shutil
import subprocess
from pathlib import Path

import maturin

DATA = Path("wheel-data")


def library_manifest() -> str:
    """The command is built from this, with features that the extension lacks."""
    cargo = ["cargo", "metadata", "--locked", "--format-version", "1"]
    metadata = subprocess.run(cargo, check=True, stdout=subprocess.PIPE).stdout
    packages = json.loads(metadata)["packages"]
    return str(next(one["manifest_path"] for one in packages if one["name"] == "darn-fec"))


def build_command(maturin_args: list[str]) -> Path:
    parser = argparse.ArgumentParser(allow_abbrev=False)
    parser.add_argument("--profile", default="release")
    parser.add_argument("--target")
    chosen, _ = parser.parse_known_args(maturin_args)
    cargo = ["cargo", "build", "--locked", "--manifest-path", library_manifest(), "--bin", "darn"]
    cargo += ["--message-format", "json-render-diagnostics", "--profile", chosen.profile]
    cargo += ["--target", chosen.target] if chosen.target else []
    messages = subprocess.run(cargo, check=True, stdout=subprocess.PIPE).stdout.splitlines()
    built = (json.loads(message).get("executable") for message in messages)
    return Path(next(filter(None, built)))


def build_wheel(
    wheel_directory: str,
    config_settings: dict[str, str] | None = None,
    metadata_directory: str | None = None,
) -> str:
    command = build_command(maturin.get_maturin_pep517_args(config_settings))
    (DATA / "scripts").mkdir(parents=True, exist_ok=True)
    try:
        shutil.copy(command, DATA / "scripts")
        return str(maturin.build_wheel(wheel_directory, config_settings, metadata_directory))
    finally:
        shutil.rmtree(DATA)
