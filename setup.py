"""Map each top-level folder into the `phloop` namespace; the metadata is in pyproject.toml."""

from setuptools import find_namespace_packages, setup

FOLDERS = ["cli", "sim", "firmware_py", "drivers", "kernels", "inputs"]
PATTERNS = [pattern for folder in FOLDERS for pattern in (folder, f"{folder}.*")]

setup(
    package_dir={f"phloop.{folder}": folder for folder in FOLDERS},
    packages=[f"phloop.{name}" for name in find_namespace_packages(include=PATTERNS, exclude=["*__pycache__"])],
    package_data={"": ["py.typed", "*.toml", "*.csv", "*.html", "*.css", "*.js", "*.svg"]},
)
