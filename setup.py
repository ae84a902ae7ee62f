"""Map each top-level folder into the `phloop` namespace; the metadata is in pyproject.toml."""

from setuptools import find_packages, setup

FOLDERS = ["cli", "sim", "firmware_py", "drivers", "kernels", "inputs"]

setup(
    package_dir={f"phloop.{folder}": folder for folder in FOLDERS},
    packages=[f"phloop.{name}" for name in find_packages() if name.split(".")[0] in FOLDERS],
    package_data={"": ["py.typed", "*.toml", "scenarios/*.toml", "scenarios/*/*", "static/*"]},
)
