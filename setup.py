"""List the packages. Everything else about the build is in pyproject.toml."""

from setuptools import find_namespace_packages, setup

# An installed `pdespread verify` runs the scripts in symbolic/, so the wheel carries that folder.
PAPERS = "pdespread.proofs.papers"

setup(
    packages=[*find_namespace_packages(include=["pdespread*"], exclude=["*.__pycache__"]), PAPERS],
    package_dir={PAPERS: "symbolic"},
)
