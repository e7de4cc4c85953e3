"""Build script for both pip and colcon (ament_python)."""

from glob import glob

from setuptools import find_packages, setup

PACKAGE = "plumbline_slam"

setup(
    name=PACKAGE,
    version="0.1.0",
    description="Indoor visual SLAM that uses the building's own structure",
    license="Apache-2.0",
    python_requires=">=3.11",
    package_dir={"": "src"},
    packages=find_packages("src"),
    package_data={PACKAGE: ["py.typed", "report/assets/*"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{PACKAGE}"]),
        (f"share/{PACKAGE}", ["package.xml"]),
        (f"share/{PACKAGE}/config", glob("config/*")),
        (f"share/{PACKAGE}/launch", glob("launch/*")),
        # `ros2 run` looks here. As entry points they would put names like `play` on the PATH, and
        # be bound to colcon's Python, which does not see a virtual environment.
        (f"lib/{PACKAGE}", glob("scripts/*")),
    ],
    install_requires=[
        "av>=19",
        "backports.zstd; python_version<'3.14'",
        "ezdxf>=1.1",
        "g2opy>=2.3,<3",
        "jinja2>=3.0",
        "lz4",
        "markupsafe",
        "numba>=0.59",
        "numpy>=1.26",
        "opencv-python-headless>=4.6",
        "pillow>=10.2",
        "pydantic>=2.7",
        "pyyaml>=6.0",
        "reportlab>=4.0",
        "rosbags>=0.11",
        "scipy>=1.11",
        "shapely>=2.1",
        "tqdm>=4.60",
    ],
    extras_require={
        # Each minor version of Rerun has changed its API or its protocol.
        "view": ["rerun-sdk>=0.47,<0.48"],
        "record3d": ["lzfse", "openexr>=3.5"],
        "dev": [
            "hypothesis",
            "import-linter",
            "matplotlib",
            "mypy",
            "playwright",
            "pypdfium2",
            "pytest",
            "pytest-xdist",
            "resvg-py",
            "ruff",
            "types-PyYAML",
            "types-reportlab",
            "types-tqdm",
        ],
    },
    entry_points={"console_scripts": [f"plumbline = {PACKAGE}.cli.main:main"]},
    zip_safe=False,
)
