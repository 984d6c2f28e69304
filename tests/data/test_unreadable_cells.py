"""Messages about cells name the true cause, and a row that can be found."""

import zipfile

import openpyxl
import pandas as pd
import pytest
from support import long_form, seals

import bayes_distance as bd


def keyed(source, **arguments):
    return bd.MRDS(source, 20, key="half_normal", **arguments)


def test_a_very_long_cell_is_not_blamed_on_a_quotation_mark(tmp_path):
    data = seals()[["distance"]].assign(shape="POINT (0 0)")
    data.loc[3, "shape"] = "LINESTRING (" + "0 0, " * 30_000 + "0 0)"
    data.to_csv(tmp_path / "seen.csv", index=False)
    with pytest.raises(bd.InputError, match="row 5: a cell is over the limit of 131,072") as caught:
        keyed(tmp_path / "seen.csv")
    assert "quotation" not in str(caught.value)


def workbook(path, header, saved=b"<v></v>", kind=b""):
    """Distances, and a column of formulas with this saved value."""
    book = openpyxl.Workbook()
    book.active.append(["distance" if header != "distance" else "feet", header])
    for row, distance in enumerate(seals()["distance"], start=2):
        book.active.append([distance, f"=A{row}*0"])
    book.save(path)
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in parts.items():
            for empty in (b"<v></v>", b"<v/>", b"<v />"):
                text = text.replace(b"</f>" + empty, b"</f>" + saved)
            archive.writestr(name, text.replace(b"><f>", kind + b"><f>"))
    return path


@pytest.mark.parametrize("header", ["distance", "size"])
@pytest.mark.parametrize("saved", [b"<v></v>", b"<v>0</v>"])
def test_formulas_with_no_saved_value_are_named(header, saved, tmp_path):
    with pytest.raises(bd.InputError, match=f"row 2, column '{header}'.*formula with no saved"):
        keyed(workbook(tmp_path / "seen.xlsx", header, saved))


def test_formulas_that_are_unused_or_have_values_are_no_obstacle(tmp_path):
    keyed(workbook(tmp_path / "unused.xlsx", "remark"))
    keyed(workbook(tmp_path / "saved.xlsx", "size", b"<v>2</v>"))
    with pytest.raises(bd.InputError, match="no sighting .* has a size"):  # as IF(..., "") saves
        keyed(workbook(tmp_path / "blank.xlsx", "size", kind=b' t="str"'))


def test_rows_with_one_index_label_are_told_apart():
    long = long_form(seals())
    long = pd.concat(long[long["observer"] == j].reset_index(drop=True) for j in (1, 2))
    half = len(long) // 2
    long.iloc[half, long.columns.get_loc("distance")] += 1
    with pytest.raises(bd.InputError, match=rf"row 0 \(iloc {half}\).* row 0 \(iloc 0\)"):
        bd.MRDS(long, 20)
