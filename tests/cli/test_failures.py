from pathlib import Path

import pytest


@pytest.mark.parametrize(
    ("line", "status", "cause"),
    [
        ("fits", 2, "No such command"),
        ("fit", 2, "Missing argument"),
        ("fit groups.csv --colour", 2, "--colour"),
        ("order groups.csv --rule best", 2, "--rule"),
        ("fit groups.csv --components 0", 1, "--components must be"),
        ("fit groups.csv --distance l1", 1, "--distance must be"),
        ("fit groups.csv --family cauchy", 1, "Unknown family"),
        ("fit groups.csv --family poisson", 1, "in column 'width'"),
        ("fit groups.csv --columns n_components", 1, "groups.csv: There is no column 'n_components'"),
        ("fit absent.csv", 1, "no file absent.csv"),
        ("fit absent.csv --save nowhere/model.json", 1, "folder does not exist"),
        ("fit absent.csv --plot picture.doc", 1, ".png"),
        ("fit absent.csv --save out --report ./out", 1, "Two outputs"),
        ("predict groups.csv groups.csv", 1, "not a saved model"),
    ],
)
def test_errors_are_one_line(run, groups, line, status, cause):
    result = run(line, status=status)
    assert not result.out
    assert result.err.startswith("error: ") and result.err.count("\n") == 1 and cause in result.err


@pytest.mark.parametrize("line", ["fit groups.csv --save", "summarize groups.csv -o", "predict model groups.csv -o"])
def test_an_input_is_never_overwritten(run, groups, line):
    before = Path("groups.csv").read_bytes()
    Path("link.csv").symlink_to("groups.csv")
    assert "is an input" in run(line, "link.csv", status=1).err
    assert Path("groups.csv").read_bytes() == before


@pytest.mark.parametrize(
    ("error", "status", "cause"),
    [(KeyboardInterrupt, 130, "Interrupted"), (MemoryError, 1, "Out of memory"), (ZeroDivisionError, 1, "Unexpected")],
)
def test_a_fit_that_is_cut_short(run, groups, monkeypatch, error, status, cause):
    def fail(*_):
        raise error

    monkeypatch.setattr("sosmix._estimators.pipeline.state.State.of_rows", fail)
    message = run("fit groups.csv --save model.json", status=status).err
    assert cause in message and message.count("\n") == 1
    assert not Path("model.json").exists()
