"""The reader's rules, as properties of generated tables."""

import gzip
import tempfile
from pathlib import Path

import numpy as np
import pandas
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mlmc_ref as mr
from mlmc_ref.io.profile_table import COLUMNS as PROFILE_COLUMNS
from mlmc_ref.io.tables import read_table
from mlmc_verify.particles.reading import COLUMNS as PARTICLE_COLUMNS

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")
NAMES = {
    "height": ["height", "z", "Height (m)", "ALTITUDE", "z_agl [m]"],
    "sigma_w": ["sigma_w", "sigma", "σw", "w_std (m/s)"],
    "tau": ["tau", "T_L", "tau_s", "Timescale [s]"],
    "velocity": ["velocity", "w", "wFluct (m s-1)"],
}
RANGES = {"height": (1, 900), "sigma_w": (0.01, 3), "tau": (1, 800), "velocity": (-3, 3)}


@st.composite
def tables(draw):
    """A profile or particles, and the same with one spelling of its names, at 1 to 3 times."""
    roles = draw(st.sampled_from([["height", "sigma_w", "tau"], ["height", "velocity"]]))
    size, times = draw(st.integers(2, 8)), draw(st.integers(1, 3))
    columns = {}
    for role in roles:
        numbers = st.floats(*RANGES[role]).map(lambda value: round(value, 4) + 2e-5)
        numbers = numbers.map(lambda value: round(value, 5))
        columns[role] = draw(st.lists(numbers, min_size=size, max_size=size, unique=True))
    frame = truth = pandas.DataFrame(columns)
    if times > 1:
        earlier = truth.assign(**{roles[1]: 0.5})
        frames = [*[earlier] * (times - 1), truth]
        frame = pandas.concat([f.assign(time=60 * n) for n, f in enumerate(frames)])
    names = {role: draw(st.sampled_from(NAMES[role])) for role in roles}
    frame = frame[draw(st.permutations(list(frame)))].reset_index(drop=True)
    return truth, frame.rename(columns=names)


def read(content, truth):
    """`content` is text, or a function that writes a file."""
    is_profile = "tau" in truth
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "t.xlsx")
        file.write_text(content, "utf-8") if isinstance(content, str) else content(file)
        columns = PROFILE_COLUMNS if is_profile else PARTICLE_COLUMNS
        return read_table(file, columns, one_per_height=is_profile)


def values(table):
    return {role: column.tolist() for role, column in table.values.items()}


def dataset(frame):
    """Names in NetCDF and Zarr cannot hold a slash."""
    return frame.rename(columns=lambda name: name.replace("m/s", "m s-1")).to_xarray()


def as_npy(frame, file):
    with file.open("wb") as stream:
        np.save(stream, frame.to_records(index=False))


CONTAINERS = {
    "csv": lambda frame, file: frame.to_csv(file, index=False),
    "with index": lambda frame, file: frame.to_csv(file, lineterminator="\r\n"),
    "decimal commas": lambda frame, file: frame.to_csv(file, sep=";", decimal=",", index=False),
    "utf-16": lambda frame, file: frame.to_csv(file, sep="\t", encoding="utf-16", index=False),
    "quoted": lambda frame, file: frame.to_csv(file, quoting=1, index=False),
    "gzip": lambda frame, file: file.write_bytes(gzip.compress(frame.to_csv().encode())),
    "xlsx": lambda frame, file: frame.to_excel(file, index=False),
    "npy": as_npy,
    "netcdf": lambda frame, file: dataset(frame).to_netcdf(file),
    "zarr": lambda frame, file: dataset(frame).to_zarr(file),
}


@pytest.mark.parametrize("container", CONTAINERS)
@settings(max_examples=10)
@given(tables())
def test_every_container_and_spelling_gives_the_same_values(container, table):
    truth, frame = table
    found = read(lambda file: CONTAINERS[container](frame, file), truth)
    assert values(found) == truth.to_dict("list")
    assert found.read["rows_dropped"] == len(frame) - len(truth)


WORDS = st.sampled_from(
    [
        "z",
        "height",
        "sigma_w",
        "tau",
        "w",
        "in",
        "km",
        "(km)",
        "cm/s",
        "[min]",
        "=",
        ":",
        ",",
        "0.5",
    ]
)
PROSE = st.tuples(st.lists(WORDS, max_size=5), st.sampled_from(["original", "layer", "was", "not"]))
COMMENTS = PROSE.flatmap(lambda pair: st.permutations([*pair[0], pair[1]])).map(" ".join)


@settings(max_examples=200)
@given(tables(), COMMENTS, st.integers(0, 3))
def test_a_comment_never_changes_the_values(table, comment, place):
    truth, frame = table
    lines = frame.to_csv(index=False).splitlines()
    lines.insert(place, f"# {comment}")
    assert values(read("\n".join(lines) + "\n", truth)) == truth.to_dict("list")


UNRELATED = ["T", "Ri", "temperature", "p", "site", "rho", "flag", "u_star", "H", "sigma_u"]
CELLS = st.sampled_from([0, 1, 15, -999, 0.25, 1.125, "", "NA", "north, 2", "a\nb", "1,5"])


@settings(max_examples=150)
@given(tables(), st.sampled_from(UNRELATED), st.data())
def test_an_unrelated_column_never_changes_the_values(table, name, data):
    truth, frame = table
    cells = data.draw(st.lists(CELLS, min_size=len(frame), max_size=len(frame)))
    frame = frame.copy()
    frame.insert(data.draw(st.integers(0, frame.shape[1])), name, cells)
    try:
        found = values(read(frame.to_csv(index=False), truth))
    except mr.InputError as error:
        assert name == "T" and "--column time=none" in str(error)  # it looks just like a time
    else:
        assert {role: found[role] for role in truth} == truth.to_dict("list")


@given(tables(), st.sampled_from(",;\t"), st.data())
def test_a_file_cut_inside_a_row_gives_a_warning_or_an_error(table, separator, data):
    truth, frame = table
    text = frame.to_csv(index=False, sep=separator)
    ends = [n for n in range(text.index("\n") + 2, len(text)) if text[n - 1] != "\n"]
    try:
        found = read(text[: data.draw(st.sampled_from(ends))], truth)
    except mr.InputError:
        return
    assert any("cut off" in warning for warning in found.warnings)
