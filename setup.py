"""Lists the packages. pyproject.toml cannot search folders that install under other names."""

from setuptools import find_packages, setup

FOLDERS = {
    "streamlls": "streamlls",
    "streamlls.adapters": "adapters",
    "streamlls.offline": "offline",
}

setup(
    package_dir=FOLDERS,
    packages=[
        *FOLDERS,
        *(f"{name}.{sub}" for name, folder in FOLDERS.items() for sub in find_packages(folder)),
    ],
)
