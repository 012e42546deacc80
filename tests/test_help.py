"""Every public name explains itself, and a constructor's error reads like a case file's."""

import dataclasses
import inspect
import pickle
import pydoc
import runpy
from pathlib import Path

import pydantic
import pytest
from support import ROOT, SMALL_CASE

import dfp
from dfp.input.case.schema import case_schema
from dfp.model.docstrings import parse_docstring

PUBLIC = {name: getattr(dfp, name) for name in dfp.__all__ if not name.startswith("_")}
MODELS = {
    name: kind for name, kind in PUBLIC.items() if isinstance(kind, type) and issubclass(kind, pydantic.BaseModel)
}


def fields_of(value):
    if inspect.isfunction(value):
        return set(inspect.signature(value).parameters)
    if dataclasses.is_dataclass(value):
        return {field.name for field in dataclasses.fields(value)}
    if value in MODELS.values():
        left_out = {"kind", *getattr(value, "not_taken", ())}
        return {name for name, field in value.model_fields.items() if name not in left_out and not field.exclude}
    return set(getattr(value, "_fields", ()))


def test_no_public_field_or_argument_lacks_a_description():
    texts = {name: parse_docstring(value.__doc__) for name, value in PUBLIC.items()}
    assert [name for name, text in texts.items() if not text.summary] == []
    assert {name: odd for name, text in texts.items() if (odd := fields_of(PUBLIC[name]) ^ set(text.fields))} == {}
    members = {key: value for kind in (dfp.Result, dfp.Response) for key, value in vars(kind).items() if key[0] != "_"}
    assert [key for key, member in members.items() if not member.__doc__] == []


def test_every_key_of_the_schema_is_described():
    schema = case_schema()
    tables = schema["$defs"] | {"Problem": schema}
    keys = [(name, key, entry) for name, table in tables.items() for key, entry in table.get("properties", {}).items()]
    assert len(keys) > 500
    assert [(name, key) for name, key, entry in keys if not entry.get("description")] == []
    assert tables["ShearFrame"]["properties"]["mass"]["description"] == dfp.ShearFrame.model_fields["mass"].description
    assert "Args:" not in tables["ShearFrame"]["description"]


@pytest.mark.parametrize("name", MODELS)
def test_the_example_builds_its_class(name):
    Path("frame.tcl").write_text("")
    names, (preamble, _, last) = dict(PUBLIC), parse_docstring(MODELS[name].__doc__).example.rpartition("\n\n")
    exec(preamble, names)
    assert type(eval(last, names)) is MODELS[name]


@pytest.mark.parametrize("name", [name for name, kind in MODELS.items() if "envelope" in kind.model_fields])
def test_a_load_lists_just_the_shared_keys_that_it_takes(name):
    load, envelope = (
        eval(parse_docstring(MODELS[name].__doc__).example, dict(PUBLIC)),
        dfp.GammaEnvelope(power=1, decay=1),
    )
    listed = set(inspect.signature(MODELS[name]).parameters)
    trials = {"envelope": envelope, "envelope_first": True, "polynomial": (0, 2), "correlation": [[1]], "cutoff": 50}
    for key, value in trials.items():
        needed = {"envelope": envelope} if key == "envelope_first" and "envelope" in listed else {}
        keys = {field: getattr(load, field) for field in load.model_fields_set} | needed | {key: value}
        if key in listed:
            MODELS[name](**keys)
        else:
            with pytest.raises(ValueError, match=f"{key}: "):
                MODELS[name](**keys)


def test_help_opens_with_the_arguments_before_and_after_first_use():
    class Fresh(dfp.Oscillator):
        """Not yet used."""

    before = str(inspect.signature(Fresh))
    Fresh(omega=1, zeta=0.1)
    assert before == str(inspect.signature(Fresh)) == "(*, omega, zeta, cubic=0.0, damper=None, correlations=())"
    lines = pydoc.plain(pydoc.render_doc(dfp.KanaiTajimi)).splitlines()
    assert "KanaiTajimi(*, omega, zeta" in lines[3]
    assert any("psd_one_sided_hz: The noise's" in line for line in lines[:40])


def test_the_reference_page_is_current():
    made = runpy.run_path(str(ROOT / "docs" / "make_reference.py"))
    assert made["PAGE"].read_text(encoding="utf-8") == made["page"](), "run python docs/make_reference.py"


def test_a_constructor_and_a_case_file_say_the_same():
    Path("a.toml").write_text(SMALL_CASE.replace("omega = 1.0", "omega = -1.0"))
    with pytest.raises(dfp.InputError) as in_file:
        dfp.load("a.toml")
    with pytest.raises(ValueError, match=r"^Oscillator: omega: must be greater than 0, not -1\.0$") as in_python:
        dfp.Oscillator(omega=-1.0, zeta=0.05)
    assert str(in_file.value).partition("structure.")[2] == str(in_python.value).removeprefix("Oscillator: ")


@pytest.mark.parametrize(
    ("keys", "message", "kind"),
    [
        ({"omega": 1, "zetta": 0.1}, "zetta: unknown key; did you mean 'zeta'?", "value_error"),
        ({"omega": 1}, "zeta: missing; add this key", "missing"),
        ({"omega": [1, 2], "zeta": 0.1}, "omega: must be one number or a distribution", "one"),
        (
            {"omega": 1, "zeta": 0, "damper": {"coefficient": 1, "exponent": "a"}},
            "damper.exponent: must be a number, not 'a'",
            "float_parsing",
        ),
    ],
)
def test_a_constructors_error_is_still_pydantics(keys, message, kind):
    with pytest.raises(pydantic.ValidationError) as caught:
        dfp.Oscillator(**keys)
    for error in (caught.value, pickle.loads(pickle.dumps(caught.value))):
        assert str(error) == f"Oscillator: {message}"
        assert [entry["type"] for entry in error.errors()] == [kind]
