"""Messages for those who work with a study file: advice in its terms, where the library's is in Python's."""

import re

from netexp.inputs.kinds import snake_case

_IN_ANALYSIS = "missing|bound|min_probability|interval|bandwidth"
_REWORDINGS = [
    (r"Pass network=, or add a \[network\] section to the study file", "Add a [network] section"),
    (r"so the experiment needs (a network|one)\.", r"so the study needs a [network] section."),
    (
        r"Pass many of its draws to designs\.FromDraws",
        'List many of its draws in a design with kind = "from_draws"',
    ),
    (r"Network\.from_coordinates or Network\.from_distances", 'kind = "coordinates" or "distances"'),
    (r"Network\.from_groups", 'a [network] with kind = "groups"'),
    (r"[Rr]ead the (?:table|file) with (\w+)=", r"state beside the table's path \1="),
    (r"(?<=\. )state beside", "State beside"),
    (r"or name it in read_table's ids=", "or name it as source or target"),
    (r"(?:method=)?MonteCarlo\(draws=([\d_]+), seed=\.\.\.\)", r"method = { draws = \1, seed = 1 }"),
    (r"method=MonteCarlo\(draws, seed\)", "method = { draws = 50000, seed = 1 }"),
    (r"Paired\(drop_incomplete=True\)", 'the estimator { kind = "paired", drop_incomplete = true }'),
    (r"a baseline column or an OutcomeModel", "a [power] section with baseline or sd"),
    (r"such as \(a, b\)", 'such as ["a", "b"]'),
    (
        r"a pair \(a, b\) or a mapping from level to weight",
        'a pair ["a", "b"] or a table of weights by level',
    ),
    (
        r"\b(?:designs|exposures|effects)\.([A-Z]\w+)(?:\(\))?",
        lambda match: f'kind = "{snake_case(match[1])}"',
    ),
    (
        r"\b(TwoStage|AnyNeighbor|RedrawnClusters|FromDraws|(?<=the )Saturation|(?<=exposure )[A-Z]\w+)\b",
        lambda match: snake_case(match[1]),
    ),
    (rf'\b([Ss]et|[Uu]se) ({_IN_ANALYSIS})=("\w+"(?: or "\w+")?)', r"\1 \2 = \3 in [analysis]"),
    (r'\bunknown_ids=("\w+")', r"unknown_ids = \1 in [network]"),
    (r"\b(\w+)=(True|False)\b(?![^(]*\))", lambda match: f"{match[1]} = {match[2].lower()}"),
    (r"\b(weight|null|bound)='([^']*)'", r'\1 = "\2"'),
    (r'\b([a-z_]+)=(["\[]|[0-9]+(?=[.;]))(?![^(]*\))', r"\1 = \2"),
]


def in_study_terms(message: str) -> str:
    for pattern, wording in _REWORDINGS:
        message = re.sub(pattern, wording, message)  # type: ignore[call-overload]
    return message
