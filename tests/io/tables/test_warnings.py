"""Files that can be read in two ways get a warning, and the column of masses."""

import pytest

from mlmc_ref.io.tables import Hints
from mlmc_verify.particles.reading import ROLES, read_particles

HEIGHTS = "10.5\n20.5\n"


@pytest.fixture
def read(tmp_path):
    def read(content, with_mass=False, **options):
        (tmp_path / "t").write_text(content)
        return read_particles(tmp_path / "t", Hints.of(options, ROLES), with_mass=with_mass)

    return read


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("Zeit,z\n0,1\n0,2\n60,3\n60,4\n", "groups by column 1 (Zeit)"),
        ("id,tt,z\n1,0,1\n1,60,2\n2,0,3\n2,60,4\n", "groups by column 1 (id)"),
        (f"z\n{HEIGHTS}\n\n{HEIGHTS}", "groups of 2 rows"),
        ("time,z\n0,1\n0,2\n-60,3\n-60,4\n", "last record, -60 s"),
        ("time,z\n23:50,1\n23:50,2\n00:10,3\n00:10,4\n", "last record, 0 s"),
        ("time,z\n0,1\n0,2\n60,3\n60,4\n30,5\n30,6\n", "--time=30"),
        (f"All lengths in kilometres\nz\n{HEIGHTS}", "mentions kilometres"),
        ("z,unit\n5,ft\n6,ft\n", "mentions ft"),
        (f"z (-)\n{HEIGHTS}", "no dimension"),
        ("height,z_final\n50,1\n50,2\n", "--column height=z_final"),
        ("z,u,rise\n1,4,0.1\n2,5,0.2\n", "--column velocity=rise"),
        ("z,mass_Cs137\n1,1\n2,0.5\n", "--column mass=mass_Cs137"),
        ("z,w\n1,0\n2,0\n", "--column velocity=none"),
        ("z,mass\n1,1\n2,0.5\n", "--column mass=mass"),
    ],
)
def test_a_possible_misreading_gets_a_warning(read, content, warning):
    (given,) = read(content).read["warnings"]
    assert warning in given


@pytest.mark.parametrize(
    "content",
    [
        f"# grid of 2 km, lid at 1.5km\nz\n{HEIGHTS}",
        f"# x in km\nz (m)\n{HEIGHTS}",
        "id,run,z\n1,7,1\n2,7,2\n3,7,3\n4,7,4\n",
        "id,time,z\n1,0,1\n1,60,2\n2,0,3\n2,60,4\n",
    ],
)
def test_a_plain_file_gets_no_warning(read, content):
    assert read(content).read["warnings"] == []


@pytest.mark.parametrize(
    ("heading", "unit"),
    [
        ("mass", None),
        ("xmass1", None),
        ("Weight", None),
        ("m [kg]", "kg"),
        ("mass_g", "g"),
        ("activity (Ci)", "Ci"),
    ],
)
def test_masses_keep_their_own_unit(read, heading, unit):
    table = read(f"z,mass0,{heading} \n1,,0.5\n2,,0.25\n", with_mass=True)
    assert table.values["mass"].tolist() == [0.5, 0.25]
    assert table.read["columns"]["mass"]["unit"] == unit


def test_masses_are_left_alone_until_they_are_needed_or_named(read):
    assert list(read("z,mass\n1,NA\n2,-999\n").values) == ["height"]
    assert read("z,q\n1,3\n2,4\n", column="mass=q").values["mass"].tolist() == [3, 4]
