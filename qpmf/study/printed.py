"""The figures printed in Tables I–V of Chaghoub and Benterki (2021). None of them was measured by us."""

import pandas as pd

PRINTED_SIZES = [300, 400, 600, 1000, 1500]  # the values of m in Tables II–V
EXAMPLE_OF = {1: "random", 2: "4.1", 3: "4.2", 4: "4.3", 5: "4.4"}  # by the number of the table

# m, n, then iterations and seconds for LS (Wolfe's search), then for MF (the majorant)
_TABLES = {
    1: [
        (2, 4, 7, 0.087533, 3, 0.031245),
        (3, 5, 13, 0.089912, 9, 0.041121),
        (3, 6, 19, 0.103447, 13, 0.072488),
        (5, 7, 28, 0.173312, 17, 0.080330),
        (6, 10, 29, 0.222309, 19, 0.090031),
    ],
    2: [
        (300, 600, 26, 22.524009, 11, 6.922453),
        (400, 800, 35, 97.103447, 14, 41.842410),
        (600, 1200, 48, 224.321200, 23, 89.412109),
        (1000, 2000, 51, 497.011652, 33, 113.310561),
        (1500, 3000, 78, 1321.032778, 40, 305.021560),
    ],
    3: [
        (300, 600, 38, 22.524009, 20, 8.912566),
        (400, 800, 45, 88.112347, 34, 49.003558),
        (600, 1200, 66, 148.621033, 37, 66.655410),
        (1000, 2000, 70, 2004.112568, 46, 125.142130),
        (1500, 3000, 101, 2453.923121, 77, 344.614112),
    ],
    4: [
        (300, 600, 21, 34.322156, 14, 7.752230),
        (400, 800, 31, 172.325501, 22, 71.402198),
        (600, 1200, 53, 503.443160, 33, 111.312557),
        (1000, 2000, 67, 2033.500621, 41, 168.099711),
        (1500, 3000, 132, 3121.113031, 59, 386.741103),
    ],
    5: [
        (300, 600, 16, 29.123309, 7, 6.433098),
        (400, 800, 27, 84.150012, 13, 29.712501),
        (600, 1200, 55, 153.922103, 34, 77.001290),
        (1000, 2000, 68, 2213.114310, 41, 191.511230),
        (1500, 3000, 124, 3121.113031, 54, 375.265401),
    ],
}


def printed_results() -> pd.DataFrame:
    """The paper's iteration counts and times.

    Returns:
        A row for each table, size and rule, with the columns `table`, `m`, `n`, `rule` ("MF" or "LS"),
        `printed_iterations` and `printed_seconds`.
    """
    rows = []
    for table, lines in _TABLES.items():
        for m, n, ls_iterations, ls_seconds, mf_iterations, mf_seconds in lines:
            rows.append((table, m, n, "MF", mf_iterations, mf_seconds))
            rows.append((table, m, n, "LS", ls_iterations, ls_seconds))
    return pd.DataFrame(rows, columns=["table", "m", "n", "rule", "printed_iterations", "printed_seconds"])
