import pytest


@pytest.mark.parametrize(
    ("content", "columns", "rows"),
    [
        ('p,s\n"$1,580.00",36.0%\n-$2.50,4 %\n$0.10,0\n', ("p", "s"), [[1580, 36], [-2.5, 4], [0.1, 0]]),
        ('p,n\n"$1,580",1\n$20,5\n', ("p", "n"), [[1580, 1], [20, 5]]),
        ("p;h\n12,50 €;12 cm\n1.200,00\u00a0€;13,5cm\n", ("p", "h"), [[12.5, 12], [1200, 13.5]]),
        ("price\n12,50 €\n3,25 €\nNA\n", ("price",), [[12.5], [3.25]]),
        ("height\n12 cm\n14 cm\n", ("height",), [[12], [14]]),
        ("12 cm\n14 cm\n", ("x1",), [[12], [14]]),
        ("Prices in May\n\na\tb\nEUR 5\t−3 °C\nEUR 6\t4 °C\n", ("a", "b"), [[5, -3], [6, 4]]),
        ("a b\n5% 3mg/dL\n6% 4mg/dL\n", ("a", "b"), [[5, 3], [6, 4]]),
        ("450nm,500nm\n1.5,2\n3.5,4\n", ("450nm", "500nm"), [[1.5, 2], [3.5, 4]]),
        ("seat,x\n12Q,1.5\n13Q,2.5\n", ("x",), [[1.5], [2.5]]),
    ],
)
def test_one_unit_throughout_is_read(read, content, columns, rows):
    result = read(content)
    assert (result.columns, result.rows) == (columns, rows)


def test_mixed_units_are_never_taken_for_one(read):
    result = read("h,x\n12 cm,1\n1.5 m,2\n")
    assert result.columns == ("x",) and "mixed units: '12 cm' and '1.5 m'" in result.notes
    for late in ("1.5 m", "15"):
        with pytest.raises(ValueError, match=r"Line 3002, column 'h'.*unit \(cm\)"):
            read("h,x\n" + "12 cm,1\n" * 3000 + f"{late},2\n")
    with pytest.raises(ValueError, match=r"Line 3.*\(\$2.00\)"):
        read("p,x\n$1.00,1\n($2.00),2\n")


def test_units_are_named_and_kept_in_predictions(read, predicted):
    assert "'s' in %" in read("s\n5%\n6%\n").notes
    assert predicted("s\n5%\n6%\n") == "s,sum\n5%,5\n6%,6\n"
