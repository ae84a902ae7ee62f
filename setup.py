"""Map each top-level folder into the `phloop` namespace, and choose what this install depends on."""

import os
import struct

from setuptools import find_namespace_packages, setup

FOLDERS = ["cli", "embed", "sim", "firmware_py", "drivers", "kernels", "inputs"]
PATTERNS = [pattern for folder in FOLDERS for pattern in (folder, f"{folder}.*")]
PLATFORM = os.environ.get("PHLOOP_WHEEL_PLATFORM", "")  # set by `make wheels`, whose kernels are precompiled

EVERYWHERE = [
    "numpy>=1.24",
    "pydantic>=2.7,<3",
    "rich>=13",
    "shtab>=1.7",
    "pyserial>=3.5",
    "pymodbus>=3.16,<4",
    "paho-mqtt>=2.1,<3",
    "apprise>=1.9,<3",
    "starlette>=1.0,<2",
    "uvicorn>=0.30",
    "python-calamine>=0.4",
    "adafruit-circuitpython-ads1x15>=3.0,<4; sys_platform == 'linux'",
    "adafruit-circuitpython-mcp4725>=1.4; sys_platform == 'linux'",
    "adafruit-circuitpython-pca9685>=3.4.22,<4; sys_platform == 'linux'",
    "gpiod>=2.2.2,<3; sys_platform == 'linux'",  # on a Pi the line above imports it, and does not declare it
    "adafruit-extended-bus>=1.0; sys_platform == 'linux'",
]
DESKTOP = ["scipy>=1.11", "matplotlib>=3.8"]  # for `fit` and plots; also the extra of that name
COMPILER = ["numba>=0.68,<0.69"]  # capped, because kernels/cache.py, compiler.py and embed/ use its insides


def requirements() -> list[str]:
    if PLATFORM:
        return EVERYWHERE + (DESKTOP if PLATFORM.endswith("x86_64") else [])
    # No marker tells a 32-bit system on a 64-bit kernel, which calls itself aarch64, so this Python is asked.
    if struct.calcsize("P") < 8:
        return EVERYWHERE
    return EVERYWHERE + [f"{name}; platform_machine not in 'armv6l armv7l armv8l'" for name in COMPILER + DESKTOP]


setup(
    package_dir={f"phloop.{folder}": folder for folder in FOLDERS},
    packages=[f"phloop.{name}" for name in find_namespace_packages(include=PATTERNS, exclude=["*__pycache__"])],
    package_data={"": ["py.typed", "*.toml", "*.csv", "*.html", "*.css", "*.js", "*.svg", "*.so", "*.json", "c/*"]},
    install_requires=requirements(),
    options={"bdist_wheel": {"plat_name": PLATFORM}} if PLATFORM else {},
)
