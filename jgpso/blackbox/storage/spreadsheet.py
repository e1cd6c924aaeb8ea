"""CSV files in which users' text stays text."""

from typing import Any

import pandas as pd


def csv_bytes(table: pd.DataFrame, header: bool = True) -> bytes:
    """Text that a spreadsheet would take for a formula gets an apostrophe in front."""

    def defused(value: Any) -> Any:
        return f"'{value}" if isinstance(value, str) and value.startswith(("=", "+", "-", "@")) else value

    texts = {name: column.map(defused) for name, column in table.select_dtypes(exclude="number").items()}
    return (
        table.assign(**texts).rename(columns=defused).to_csv(index=False, header=header, lineterminator="\n").encode()
    )
