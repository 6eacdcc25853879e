import random
import traceback

import numpy as np
import pytest

from gr_ceus.channels import read_channels
from tests.channels.writers import octave_lines
from tests.helpers import rayleigh

H = rayleigh(5, 3).round(4)


def table(form="{0.real}{0.imag:+}i", between=",", start="", h=H):
    rows = (start.format(k) + between.join(map(form.format, row)) for k, row in enumerate(h))
    return "\n".join(rows) + "\n"


def german(text):
    return text.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", axes="user,tx", **options):
        (tmp_path / "h").write_bytes(text.encode(encoding))
        return read_channels(tmp_path / "h", axes, **options).squeeze()

    return read


FORMS = {
    "writematrix": table(),
    "savetxt": "# saved\n" + table(" ({0.real:.18e}{0.imag:+.18e}j)", " "),
    "old savetxt": table("({0.real}+{0.imag}j)"),
    "disp": table("{0.real:10}{0.imag:+}i", "  ").replace("+", " + "),
    "pairs": table("({0.real},{0.imag})"),
    "pandas": ",0,1,2\n" + table("{0}", start="{0},"),
    "pandas without an index": "0,1,2\n" + table("{0}"),
    "times": "t,a,b,c\n" + table(start="{0}.25,"),
    "labels": table(start="desk {0},").replace("\n", ",checked\n"),
    "titles": "Hall 2, run 3; 5.2 GHz\nfc,5.2e9\n\ntx 1,tx 2,tx 3\n" + table() + "End of run\n",
    "another script": "信道测量" * 40 + "\n" + table(),
    "empty rows": table().replace("\n", ",\n,,,\n\n"),
    "semicolons": "sep=;\n" + german(table()),
    "tabs": german(table("{0.real} {0.imag:+}J")).replace(";", "\t"),
    "spaces and commas": german(table()).replace(";", " "),
    "quotes": german(table('"{0.real}{0.imag:+}i"')).replace(";", ","),
    "typeset": table().replace("-", "−").replace("\n", "\r"),
    "parts": "id,Re 1,Im 1,Re 2,Im 2,Re 3,Im 3\n" + table("{0.real},{0.imag}", start="{0},"),
    "octave": octave_lines("H", H).replace("\n", "\r\n"),
}


@pytest.mark.parametrize("form", FORMS)
def test_tables_as_programs_save_them(form, read):
    np.testing.assert_array_equal(read(FORMS[form]), H)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("title", ["", "% Büro\n"])
@pytest.mark.parametrize("form", ["writematrix", "octave"])
def test_encodings(form, title, encoding, read):
    np.testing.assert_array_equal(read(title + FORMS[form], encoding), H)


def test_a_table_takes_a_shape_and_keeps_its_gaps(read):
    parts = table("{0.real} {0.imag}", " ")
    np.testing.assert_array_equal(read(parts, axes="user,tx,complex", shape="-1,3,2"), H)
    np.testing.assert_array_equal(read("0,1,2\n" + table("{0.real}")), H.real)
    with pytest.raises(ValueError, match=r"\(5, 6\).*--shape"):
        read(parts, axes="user,tx,complex")
    gaps = read("NaN+NaNi,NaN+NaNi\n1i,2\n#N/A,#N/A\n3,4-i\n")
    np.testing.assert_array_equal(gaps, [[np.nan] * 2, [1j, 2], [np.nan] * 2, [3, 4 - 1j]])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1+2i,3+4k\n5+6i,7+8i", r"line 1, column 2 has '3\+4k'"),
        ("about 1.5,2.5\n3.5,4.5", "line 1, column 1 has 'about 1.5'"),
        ("#DIV/0!,2.5\n3.5,4.5", "line 1, column 1 has '#DIV/0!'"),
        ("1.5,2.5\n(3.5),4.5", r"line 2, column 1 has '\(3.5\)'"),
        ("1i,2i\nlost,lost\n3i,4i", "line 2, column 1 has 'lost'"),
        ("1i,2i,3i\n\n4i,5i", "line 3 has 2 columns, but line 1 has 3"),
        ("1.250;3,5\n2;4", "decimal mark is unclear in '1.250' in line 1 and '3,5'"),
        ('"1,250",300\n200,400', "decimal mark is unclear in '1,250'"),
        ("re,im,re\n1,2,3", "2 columns as real parts, but 1"),
        ("Dear all,\nsee attached", "no table of numbers; it starts with 'Dear all,'"),
    ],
)
def test_a_doubtful_table_is_refused_with_the_place(text, cause, read):
    with pytest.raises(ValueError, match=cause):
        read(text)


def test_fuzz_random_styles_give_the_same_numbers(read):
    rng = random.Random(0)
    for seed in range(150):
        h = rayleigh(rng.randint(2, 6), rng.randint(2, 5), seed=seed) * 10.0 ** rng.randint(-9, 9)
        mark = rng.choice(".,")
        digits, unit = rng.choice([".17g", ".17e", ".17E"]), rng.choice(["i", "j", "*I", "im"])
        cell = rng.choice(["%s", "(%s)", '"%s"']) % f"{{0.real:{digits}}}{{0.imag:+{digits}}}{unit}"
        between = rng.choice([";", "; ", "\t", " ", "   "] + [",", ", "] * (mark == "."))
        text = table(cell, between, rng.choice(["", "u{0}" + between]), h).replace(".", mark)
        text = rng.choice(["", "Run 7, 2.4 GHz\n", "\n\n", "a;b,c d\n"]) + text
        text = text.replace("\n", rng.choice(["\n", "\r\n", "\n\n"]))
        np.testing.assert_array_equal(read(text, rng.choice(["utf-8", "utf-16"])), h, text)


def test_fuzz_damage_gives_numbers_or_our_own_message(read):
    rng = random.Random(0)
    workspace = {"note": "lab", "H": [rayleigh(2, 2, 2), H.real], "G": H}
    samples = [*FORMS.values(), *9 * [octave_lines("S", workspace)]]
    pieces = [*'\n\n,;"()#-+.eij9 \t\0', "", "", "9" * 30, "nan", "# name: x\n", "# rows: 7\n"]
    refused = 0
    for _ in range(500):
        text = rng.choice(samples)
        for _ in range(rng.randint(1, 4)):
            start = rng.randrange(len(text) + 1)
            end = start + rng.choice([0, 0, 1, 1, 5, 30, 10_000])
            text = text[:start] + rng.choice(pieces) + text[end:]
        try:
            assert read(text).size <= len(text)
        except ValueError as error:
            refused += 1
            # A slip in a parser would be wrapped too, so look at where the cause was raised.
            cause = error.__cause__ or error
            assert type(cause) in (ValueError, EOFError), text
            assert "raise " in traceback.extract_tb(cause.__traceback__)[-1].line, text
    assert 0 < refused < 500
