"""What people write in a problem file without a second thought."""

import pytest

from biharm_mpi import InputError, load_problem

PLATE = "[domain]\nx = [0, 1]\ny = [0, 1]\n[parameters]\nn = 2\n[plate]\nrigidity = 1\nload = {}\n"


@pytest.mark.parametrize(
    ("load", "message"),
    [
        ('"10 kPa"', "takes no unit, such as kPa.* 10e3"),
        ("10 kPa", "takes no unit, such as kPa"),
        ('"2.5e3kN/m²"', "takes no unit, such as kN"),
        ('"10*MPa*x"', "takes no unit, such as MPa"),
        ('"2 n"', "write products with"),
        ('"2 min(x, y)"', "write products with"),
        ('"2*m"', "unknown name 'm'"),
    ],
)
def test_a_unit_is_told_from_a_product(here, load, message):
    (here / "p.toml").write_text(PLATE.format(load), encoding="utf-8")
    with pytest.raises(InputError, match=message):
        load_problem("p.toml")


def test_a_legacy_code_page_is_harmless_only_in_the_title(here):
    (here / "p.toml").write_text('title = "Träger 1"\n' + PLATE.format(1), encoding="cp1252")
    assert "Tr\ufffdger 1" in str(load_problem("p.toml").statement.record) + load_problem("p.toml").name
    (here / "p.toml").write_text('title = "Träger 1"\n' + PLATE.format('"2×x"'), encoding="cp1252")
    with pytest.raises(InputError, match=r"line 9: .* not UTF-8"):
        load_problem("p.toml")
