"""The figures that the modes' papers publish. They are quoted, and all are from other data."""

from running import new_parser
from tables import Table

ICL = "ICL-NUIM {}, whole and with noise"
HOME = "a real robot in a home, mean of four runs of over 400 m"
RING = "a real ring of 20 by 40 m"
FIGURES = {
    "`atlanta`: Joo and others": (
        ("ATE", "0.027 m; ORB-SLAM2 0.028 m", ICL.format("living room 2")),
        ("ATE", "0.025 m; ORB-SLAM2 0.065 m", ICL.format("office 3")),
        ("ATE", "0.141 m; ORB-SLAM2 0.276 m", "TUM `fr3/structure_notexture_far`, whole"),
        ("tracking the directions; detecting them", "16 ms; 180 ms", "MATLAB on a 4 GHz Core i7"),
    ),
    "`manhattan`: Lee, Kim and Cho": (
        ("return error", "0.082 m", HOME),
        ("the same, of `vanishing_points`; of `bundle`", "1.05 m; 0.50 m", "the same"),
        ("tracking; mapping; loop closing", "6.96 ms; 5.71 ms; 4.72 ms", "the same"),
        ("memory", "114.1 MB", "the same"),
    ),
    "`wall_floor`: Ta, Ok and Dellaert": (
        ("flights with no collision", "8 of 10", "a real drone in a hallway, with no corners"),
        ("tracking", "10 to 12 frames a second", "320x180 on a 2.4 GHz Core i5"),
    ),
    "`particle`: Nguyen, You and Oh": (
        ("success rate", "96%", RING),
        ("run time with 30 particles; with 200 and no constraints", "650 s; 1400 s", "the same"),
        ("error without unscented initialisation, over that with it", "about 1.6", "simulated"),
    ),
}
TABLE = Table(["mode and paper", "measure", "published", "from other data"])


def parser():
    return new_parser(__doc__)


def main():
    parser().parse_args()
    TABLE.print([paper, *row] for paper, rows in FIGURES.items() for row in rows)


if __name__ == "__main__":
    main()
