import numpy as np
import pandas as pd
import pytest

RNG = np.random.default_rng(0)
N = 120
LENGTHS = RNG.normal(10, 2, N).round(2)


def csv(**columns):
    return pd.DataFrame(columns).to_csv(index=False)


def whole(low, high):
    return RNG.integers(low, high + 1, N)


NO_MEASUREMENTS = {
    "id": np.arange(1, N + 1),
    "rownames": np.sort(RNG.choice(999, N, replace=False)),
    "CustomerID": whole(12_000, 19_000),
    "customerid": whole(12_000, 19_000),
    "subject_id": np.repeat(np.arange(12), 10),
    "Sample Number": np.tile(np.arange(1, 41), 3),
    "subject": np.repeat(np.arange(1, 13), 10),
    "Nummer": np.arange(501, N + 501),
    "shuffled": RNG.permutation(N),
    "year": whole(2007, 2009),
    "month": whole(1, 12),
    "label": whole(0, 30),
    "Species": whole(1, 3),
    "zip code": whole(10_000, 99_999),
    "Order Date": 45_000 + RNG.random(N) * 300,
    "when": 20240100 + whole(1, 28),
    "created_at": 1_700_000_000_000 + whole(0, 10**9),
}
MEASUREMENTS = {
    "age": whole(18, 80),
    "waiting": np.sort(whole(43, 96)),
    "velocity": np.sort(RNG.choice(np.arange(9000, 34_000), N, replace=False)),
    "salary": whole(36_000, 50_000),
    "Number of visits": RNG.poisson(4, N),
    "copy number": RNG.poisson(4, N),
    "body mass index": whole(17, 40),
    "lipid": whole(100, 300),
    "ID": RNG.normal(25, 1, N),
    "years": whole(0, 40),
    "hours per year": whole(1600, 2100),
    "time": whole(20_000, 60_000),
    "class size": whole(15, 30),
    "target": whole(25, 346),
    "count": RNG.poisson(9, N),
}
DOUBTFUL = {
    "flag": whole(0, 1),
    "t": np.arange(N) * 0.25,
    "built": whole(1960, 2020),
    "day": whole(1, 31),
    "sold": np.sort(whole(45_000, 45_400)),
}


@pytest.mark.parametrize("name", NO_MEASUREMENTS)
def test_identifiers_dates_and_codes_are_left_out_and_can_come_back(read, name):
    content = csv(**{name: NO_MEASUREMENTS[name]}, length=LENGTHS)
    result = read(content)
    assert result.columns == ("length",) and f"'{name}'" in result.notes and "--include" in result.notes
    for options in ({"include": [name]}, {"columns": [name, "length"]}):
        result = read(content, **options)
        assert (result.columns, result.notes) == ((name, "length"), "")


@pytest.mark.parametrize("name", MEASUREMENTS)
def test_measurements_stay_without_a_word(read, name):
    result = read(csv(**{name: MEASUREMENTS[name]}, length=LENGTHS))
    assert (result.columns, result.notes) == ((name, "length"), "")


@pytest.mark.parametrize("name", DOUBTFUL)
def test_doubtful_columns_stay_with_a_warning(read, name):
    content = csv(**{name: DOUBTFUL[name]}, length=LENGTHS)
    result = read(content)
    assert result.columns == (name, "length") and f"--exclude {name}" in result.notes
    result = read(content, exclude=[name.upper()])
    assert (result.columns, result.notes) == (("length",), "")


def test_the_only_column_stays(read):
    assert read(csv(year=whole(1990, 2020))).columns == ("year",)
    with pytest.raises(ValueError, match="--exclude"):
        read(csv(length=LENGTHS), exclude=["length"])


def test_an_identifier_may_have_stray_text(read):
    assert read("InvoiceNo,x\n536365,1.5\nC536379,2.5\n536366,3.5\n").rows == [[1.5], [2.5], [3.5]]


def test_a_frequency_table_keeps_its_values(read):
    counts = RNG.poisson(30, 24)
    result = read(csv(spells=np.arange(24), count=counts))
    assert result.columns == ("spells", "count") and "--weights count" in result.notes
    assert "--weights children" in read(csv(spells=np.arange(24), children=counts)).notes
    result = read(csv(spells=np.arange(24), count=counts), weights="count")
    assert (result.columns, result.notes) == (("spells",), "")


def test_a_suggested_flag_is_safe_to_paste(read):
    assert "--include '\"$(a), b id\"'" in read(csv(**{"$(a), b id": whole(0, 99)}, length=LENGTHS)).notes
