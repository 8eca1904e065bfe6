"""Small study files, written from dictionaries."""

from netexp.inputs.toml_text import toml_value
from netexp.wording.messages import collecting

COINS = {"kind": "bernoulli", "arms": {"0": 0.5, "1": 0.5}}


def write_study(folder, units="units.csv", name="study.toml", **keys):
    units = {"path": units, "id": "id"} if isinstance(units, str) else units
    keys = {"contrasts": [["1", "0"]], "units": units, "designs": {"d": COINS}} | keys
    (folder / name).write_text(
        "".join(f"{key} = {toml_value(value)}\n" for key, value in keys.items()), "utf-8"
    )
    return folder / name


def codes(action):
    """The result of an action, and the codes of its messages."""
    with collecting(repeat=False) as said:
        found = action()
    return found, [message.code for message in said]
