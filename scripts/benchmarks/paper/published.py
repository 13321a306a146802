"""The paper's scenes, and the figures that it reports (Sathyanarayan et al., RSS 2026)."""

from typing import NamedTuple

from svdro_warp.export import style

PUSHT, TRAY = "paper/pusht", "paper/tray"
TITLES = {PUSHT: "Bimanual Push-T", TRAY: "Within-hand positioning"}
FROZEN = "svdro, frozen"
COLORS = {
    "svdro": style.BLUE,
    "dust": style.PURPLE,
    "emppi": style.ORANGE,
    "mpc": style.SERIES[6],
    "dro": style.RED,
    FROZEN: style.SERIES[5],
    "svdro_dual": style.GREEN,
    "oracle": style.MUTED,
}


class Published(NamedTuple):
    within_10_cm: float  # %
    within_1_cm: float  # %
    time: str  # s, of the trials within 1 cm


TABLE_I = {
    PUSHT: {
        "svdro": Published(93.25, 84.38, "14.21 ± 2.22"),
        "dust": Published(71.88, 59.38, "13.32 ± 2.67"),
        "emppi": Published(43.75, 31.25, "14.89 ± 3.12"),
        "mpc": Published(28.13, 18.75, "16.56 ± 2.21"),
        "dro": Published(3.13, 0, "-"),
    },
    TRAY: {
        "svdro": Published(100, 100, "12.00 ± 4.78"),
        "dust": Published(84.38, 46.88, "20.18 ± 1.24"),
        "emppi": Published(59.38, 40.63, "21.78 ± 3.43"),
        "mpc": Published(31.25, 25, "16.80 ± 5.14"),
        "dro": Published(34.38, 28.13, "18.55 ± 5.15"),
    },
}
TABLE_II = {
    "rbf": (100, "12.93 ± 4.78"),
    "constant": (100, "16.54 ± 2.12"),
    "imq": (100, "8.78 ± 1.34"),
}  # %, s
TABLE_IV = {
    "svdro": "130 ± 8",
    "dust": "151 ± 9",
    "emppi": "87 ± 7",
    "mpc": "68 ± 11",
    "dro": "123 ± 8",
}  # ms
