"""Each remedy that a message spells out is run, and must mend what the message is about."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sosmix import MomentMixture
from sosmix._cli import main

RNG = np.random.default_rng(0)
X, SIZE = RNG.normal(10, 2, (2, 300)).round(3), 300
FLAGS = re.compile(r"(?:--[a-z-]+(?: (?:'[^']*'|(?!--)\S*[^\s,.]))?(?: (?=--))?)+")
# The table, the command's flags, and words of the message whose first flags are the remedy.
CASES = {
    "piles": ({"lead level": X[0].clip(8.123456789012), "b": X[1].clip(None, 12), "c": X[0] - X[1]}, "", "pile up"),
    "one pile": ({"a": (X[0] - 10).clip(-1)}, "", "pile up"),
    "row names": ({"rownames": np.arange(SIZE), "a": X[0]}, "", "Left out 1"),
    "codes by name": ({"clinic": RNG.integers(1, 15, SIZE), "a": X[0]}, "", "may not be measurements"),
    "codes by value": ({"where": RNG.choice([101, 205, 206, 310], SIZE), "a": X[0]}, "", "may not be measurements"),
    "frequencies": ({"a": X[0], "b": X[1], "Freq": RNG.integers(1, 40, SIZE)}, "", "counts how often"),
    "a tally": ({"a": np.arange(12) / 2, "count": RNG.integers(1, 40, 12)}, "", "frequency table"),
    "counts": ({"a": RNG.poisson(3, SIZE)}, "", "There are counts"),
    "skew": ({"a": np.exp(X[0] / 2)}, "", "strongly skewed"),
    "rounding": ({"a": X[0].round()}, "", "rounded to steps"),
    "weights": ({"a": X[0], "w": X[1] * 50}, "--weights w", "taken as sampling"),
    "words": ({"a": RNG.choice(["red", "blue"], SIZE)}, "", "no numeric column"),
    "times": ({"age": X[0], "time": X[1], "dead": X[0] > 9}, "--event dead", "needs one column"),
    "upper ends": ({"a": X[0], "b": X[1], "end": X[0] + 1}, "--upper end", "Say which column"),
    "entry": ({"a": X[0], "b": X[1], "entry": X[0] - 1}, "--truncation entry,none", "Say which column"),
}


def line_with(words, text):
    return next((line for line in text.splitlines() if words in line), None)


@pytest.mark.parametrize("name", CASES)
def test_the_flags_that_a_message_gives_work(run, name):
    columns, flags, words = CASES[name]
    pd.DataFrame(columns).to_csv("a.csv", index=False)
    is_error = words in ("no numeric column", "needs one column", "Say which column")
    message = line_with(words, run(f"fit a.csv -k 1 --no-proof {flags}", status=int(is_error)).err)
    remedy = FLAGS.search(re.split("as in |Words need ", message)[-1])[0]
    is_replaced = flags[:9] == remedy[:9] and name != "weights"
    again = run(f"fit a.csv -k 1 --no-proof {'' if is_replaced else flags}", *shlex.split(remedy))
    assert line_with(words, again.err) is None


def test_the_limits_that_a_note_gives_work_in_python():
    columns = CASES["piles"][0]
    for rows in (pd.DataFrame(columns).iloc[:, :2], np.column_stack(list(columns.values())[:2])):
        note = line_with("pile up", "\n".join(MomentMixture(1).fit(rows).notes_))
        limits = eval(note.split("detection_limits=")[1].rstrip("."))
        assert MomentMixture(1, detection_limits=limits).fit(rows).means_[0] == pytest.approx(X.mean(axis=1), abs=0.1)


def test_row_names_that_are_no_numbers_are_not_offered(run):
    pd.DataFrame({"rownames": [f"{i}{'a' * (i % 50 == 7)}" for i in range(SIZE)], "a": X[0]}).to_csv(
        "a.csv", index=False
    )
    assert "--include" not in run("fit a.csv -k 1 --no-proof").err


@pytest.mark.parametrize("limit", [9, 11])
def test_cells_below_a_detection_limit_are_not_to_be_emptied(run, limit):
    text = "a,b\n" + "".join(f"{'ND' if a < limit else a},{b}\n" for a, b in X.T)
    Path("a.csv").write_text(text)
    assert "as in <0.05" in run("fit a.csv", status=1).err
    Path("a.csv").write_text(text.replace("ND", f"<{limit}"))
    assert run("fit a.csv -k 1 --no-proof --json").json()["means"][0] == pytest.approx(X.mean(axis=1), abs=0.3)


# The file, the command, words of its message, and the remedy that the message must spell out.
SPELT_OUT = {
    "decimal": ('a,b\n"1,234",2\n"2,500",3\n', "fit", "ambiguous", "--decimal ','"),
    "header": ("2019,2020\n1.5,2.5\n3.5,1.5\n", "fit", "for column names", "--no-header"),
    "hours": ("at\n" + "22\n23\n1\n2\n" * 9, "fit --family von-mises", "as radians", "'von-mises:24'"),
    "zeros": ("a\n" + "0\n40.5\n61.2\n" * 9, "fit --family lognormal", "cannot produce", "'zero-inflated:lognormal'"),
    "trials": ("a\n1\n2\n3\n", "fit --family binomial", "needs its trials", "'binomial:10'"),
}


@pytest.mark.parametrize("name", SPELT_OUT)
def test_the_words_that_a_message_gives_work(capsys, run, name):
    text, command, words, remedy = SPELT_OUT[name]
    Path("a.csv").write_text(text)
    main([*command.split(), "a.csv", "-k", "1", "--no-proof"])
    assert remedy in line_with(words, capsys.readouterr().err)
    flags = shlex.split(remedy if remedy.startswith("--") else f"--family {remedy}")
    assert words not in run(f"{command} a.csv -k 1 --no-proof", *flags).err


@pytest.mark.parametrize("command", ["fit", "cluster"])
def test_the_number_of_groups_that_a_result_asks_for_settles_it(run, groups, command):
    remedy = re.search(r"try (--\w+ \d+)", run(f"{command} groups.csv -k 1").out)[1]
    assert "try --" not in run(f"{command} groups.csv {remedy}").out
