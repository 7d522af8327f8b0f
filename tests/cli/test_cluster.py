from pathlib import Path

import numpy as np


def test_labels_json_and_a_saved_result_agree(run, groups):
    found = run("cluster groups.csv --json -o labels.csv --save clusters.json --plot clusters.png").json()
    assert (found["columns"], found["n_samples"], found["n_clusters"]) == (["width", "height"], 200, 2)
    assert (found["sizes"], found["proof"]["at_least"]) == ([120, 80], 2)
    written = Path("labels.csv").read_text()
    assert np.loadtxt("labels.csv", delimiter=",", skiprows=1)[:, 2].tolist() == [0] * 120 + [1] * 80
    assert run("predict clusters.json groups.csv").out == run("cluster groups.csv -k 2 -o -").out == written


def test_noise_is_labelled(run, groups, write_csv):
    write_csv("noisy.csv", np.vstack([*groups, np.random.default_rng(1).uniform(-500, 900, (30, 2))]), "a,b")
    found = run("cluster noisy.csv --noise -o labels.csv --report page.html")
    assert "2 clusters" in found.out and "30 row(s) are noise" in found.err
    assert (np.loadtxt("labels.csv", delimiter=",", skiprows=1)[200:, 2] == -1).all()


def test_fit_says_when_its_components_form_fewer_clusters(run, groups, write_csv):
    write_csv("skewed.csv", np.random.default_rng(0).gamma(2, 1, 1000), "x")
    assert "form only 1 cluster" in run("fit skewed.csv").out
    assert "form only" not in run("fit groups.csv").out


def test_a_stated_sample_size(run, groups, write_csv):
    write_csv("shares.csv", np.column_stack([np.vstack(groups), np.full(200, 1 / 200)]), "a,b,share")
    assert "--sample-size" in run("fit shares.csv --weights share").err
    assert run("fit shares.csv --weights share --sample-size 150 --json").json()["n_samples"] == 150


def test_a_bad_count_names_its_option(run, groups):
    assert "--clusters" in run("cluster groups.csv -k 0", status=1).err
