import contextlib
import tomllib

import pytest
import tomli_w
from conftest import ROOT
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import BaseModel

from wqopt import InputError, Study
from wqopt.study.files import bundled

SEEDED = settings(max_examples=400, deadline=None, derandomize=True)
TEXT = 'network = "réseau 1.inp" # é\nboosters = [11, "Église"]\nduration = "2 days"\n[dosing]\nkind = "MASS"\n'


@pytest.mark.parametrize(
    "text", [24, "24", "", "h", "1,5 h", "-1 h", "1 month", "1 ms", "1:75", "2 h later", True, "1 000 s"]
)
def test_a_duration_that_could_be_misread_is_refused(text):
    with pytest.raises(InputError, match=r"duration: .* is not a duration"):
        Study(network="a.inp", duration=text)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_study_reads_alike_however_it_was_saved(encoding, line_end, tmp_path):
    (tmp_path / "s.toml").write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    study = Study.load(tmp_path / "s.toml")
    assert study.network == str(tmp_path / "réseau 1.inp")
    assert ([booster.node for booster in study.boosters], study.duration, study.dosing.kind) == (
        ["11", "Église"],
        172_800,
        "mass",
    )


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("[controler]", "controler: unknown key. The nearest is 'controller'"),
        ("[band]\nlower = 1", "band.lower: unknown key. The nearest is 'lower_mg_per_l'"),
        ("horizon = '2 h'", r"belongs under \[controller\]"),
        ("[band]\nboosters = [1]", "belongs at the top"),
        ("boosters = [{node = 1, max_dos = 2}]", r"boosters\[1\].max_dos: unknown key. The nearest is 'max_dose'"),
        ("boosters = [1.10]", "put the ID in quotes"),
        ("[band]\nlower_mg_per_l = 5", "must be below the upper limit"),
        ("[band]\nupper_mg_per_l = nan", "finite"),
        ("[dosing]\nmax_dose = true", "expected a number"),
        ("[chlorine]\nbulk_per_day = 0.5", "chlorine.bulk_per_day: must be less than or equal to 0; got 0.5"),
        ("[controller]\ninterval = '25 min'", "must divide"),
        ("[model]\nscheme = 'upwind'", "'parcel' or 'lax-wendroff'"),
        ('[plant]\nnetwork = "C:\\temp\\new.inp"', "forward slashes"),
        ("[controller]\ncheck_every = '2 days'", "nothing would be checked"),
        ("[plant]\ndrops = [{at = '1 h', to_mg_per_l = 0}]", "some nodes or pipes"),
        pytest.param("[" + "a." * 5000 + "a]", "line 2: keys or lists are nested", id="nested tables"),
        pytest.param("a." * 100_000 + "a = 1", "line 2: keys or lists are nested", id="dotted key"),
        pytest.param("a = " + "{a = " * 5000 + "1" + "}" * 5000, "nested more than 20", id="inline tables"),
        pytest.param("a = " + "[" * 100 + "1" + "]" * 100, "nested more than 20", id="lists"),
        pytest.param("#" * 3_000_000, "the limit is 2,000,000", id="too large"),
        ("format = 2", "newer wqopt"),
        ("duration = 24 h", "line 2"),
        ("title = 'caf\udce9'", "UTF-8"),
    ],
)
def test_a_bad_study_is_refused_with_the_key_and_the_cause(text, said, tmp_path):
    (tmp_path / "s.toml").write_text(f"network = 'a.inp'\n{text}\n", errors="surrogateescape")
    with pytest.raises(InputError, match=said) as error:
        Study.load(tmp_path / "s.toml")
    assert "s.toml" in str(error.value)


def test_a_booster_of_another_kind_inherits_no_dose_in_the_wrong_unit():
    study = Study(network="a.inp", dosing={"max_dose": 2}, boosters=["1", {"node": "2", "kind": "mass"}])
    assert [station.max_dose for station in study.updated({"title": "x"}).stations] == [2, None]


@pytest.mark.parametrize("name", bundled())
def test_a_resolved_study_reads_back_equal(name):
    assert Study(**tomllib.loads(Study.load(name).to_toml())) == Study.load(name)


def keys(model, prefix=""):
    for name, item in model.model_fields.items():
        yield prefix + name
        if isinstance(item.default, BaseModel):
            yield from keys(type(item.default), f"{prefix}{name}.")


WORDS = st.sampled_from(
    ["15 min", "1 h", "0", "auto", "mass", "hard", "1e999 s", "0.0001 s", "node", "at", "~/x"]
) | st.text(max_size=8)
VALUES = st.recursive(
    WORDS | st.booleans() | st.integers(-(2**63), 2**63 - 1) | st.floats() | st.times() | st.integers(0, 5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=3),
    max_leaves=5,
)


@SEEDED
@given(st.dictionaries(st.sampled_from(list(keys(Study))), VALUES, min_size=1, max_size=2))
def test_any_values_give_a_study_that_reads_back_or_an_input_error(changes):
    try:
        study = Study.load("net1").updated(changes)
    except InputError:
        return
    assert Study(**tomllib.loads(study.to_toml())).to_toml() == study.to_toml()


@SEEDED
@given(
    st.binary(max_size=60)
    | st.dictionaries(st.sampled_from(list(Study.model_fields)) | WORDS, VALUES).map(tomli_w.dumps)
)
def test_any_file_gives_a_study_or_an_input_error(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "any.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    with contextlib.suppress(InputError):
        assert Study.load(path).network


def test_the_manual_lists_every_key():
    manual = (ROOT / "docs" / "studies.md").read_text(encoding="utf-8")
    assert [key for key in keys(Study) if f"`{key.split('.')[-1]}`" not in manual and f"[{key}]" not in manual] == []
