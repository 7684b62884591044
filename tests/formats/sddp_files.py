"""SDDP results written apart from the product's writer, for a case that is worked by hand.

Every hour is the same. MW, and $/MWh:

                    sent  received  peaker  deficit  price SI  price NI
    counterfactual   100        99     250       11        20       600
    factual          200       196     164        0        20       200

In $ an hour, North Lines gains 120,000 and North Mill 24,000; Gen North loses 100,000, and LCE falls by 22,200.
"""

import struct

import numpy as np

HOURLY_BENEFIT = 21_800
RATES = {
    "counterfactual": {"sent": 100, "loss": 1, "peaker": 250, "deficit": 11, "north": 600},
    "factual": {"sent": 200, "loss": 4, "peaker": 164, "deficit": 0, "north": 200},
}
MAPPING = """\
file,agent,region,node,to_node,customer,location,technology,kind,new,share
cmgdem,NI,NI,,,,,,,,
cmgdem,SI,SI,,,,,,,,
demxba,OTA220,,NI,,North Lines,OTA,,distributor,,
demxba,KAW110,,NI,,North Mill,KAW,,industrial,,
demxba,TWI220,,SI,,South Smelter,TWI,,industrial,,
defcit,NI,,NI,,,,,,,
defcit,SI,,SI,,,,,,,
gerter,Peaker,,NI,,Gen North,HLY,peaker,,,
gerter,Field,,SI,,Gen South,BEN,geothermal,,,
dclink,HVDC,,SI,NI,,,,,,
"""
SETTINGS = """\
folders: [{folder: factual, case: factual}, {folder: counterfactual, case: counterfactual}]
mapping: mapping.csv
allocation: {identity_tolerance: 1.0e-5}
"""


def write_result(path, unit, agents, stages, *, stage_type=1, start=1, by_sequence=True, by_block=True):
    """Write ``stages``, arrays by (sequence, block, agent), as a .csv to five figures or as a .hdr and .bin."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".csv":
        lines = [
            f"Varies per block?       ,{by_block:5d},Unit    ,{unit:7},{stage_type:6},{start:6},  2027  ",
            f"Varies per sequence?    ,{by_sequence:5d}",
            f"# of agents             ,{len(agents):5}",
            "Stag,Seq.,Blck," + ",".join(f"{agent:12}" for agent in agents),
        ]
        for stage, values in enumerate(stages, start=1):
            for sequence, block in np.ndindex(values.shape[:2]):
                numbers = ",".join(f"{value:12.5G}" for value in values[sequence, block])
                lines.append(f"{stage:4},{sequence + 1:4},{block + 1:4},{numbers}   ")
        path.write_text("\n".join(lines) + "\n", encoding="utf-8")
        return path
    sizes = (1, len(stages), len(stages[0]), len(agents), by_sequence, by_block, 0, stage_type, start, 2027)
    records = [
        struct.pack("<i", 2),
        struct.pack("<10i7si", *sizes, unit.ljust(7).encode(), 12),
        np.cumsum([0, *(values.shape[1] for values in stages)]).astype("<i4").tobytes(),
        *(agent.encode("cp1252").ljust(12) for agent in agents),
    ]
    path.write_bytes(b"".join(struct.pack("<i", len(one)) + one + struct.pack("<i", len(one)) for one in records))
    path.with_suffix(".bin").write_bytes(b"".join(values.astype("<f4").tobytes() for values in stages))
    return path


def write_level(path, unit, rates, hours, *, sequences=2, by_block=True, **header):
    """Write rates that never change: MW, $/MWh or $ an hour, by agent. ``hours`` are each stage's block lengths."""
    per_hour = {"GWh": 1e-3, "MWh": 1, "k$": 1e-3}.get(unit)
    stages = []
    for lengths in hours if by_block else [[sum(lengths)] for lengths in hours]:
        scale = np.array(lengths) * per_hour if per_hour else np.ones(len(lengths))
        stages.append(np.tile(np.outer(scale, list(rates.values())), (sequences or 1, 1, 1)))
    return write_result(path, unit, list(rates), stages, by_sequence=bool(sequences), by_block=by_block, **header)


def two_islands(root, hours=((8, 160),) * 2, ending="hdr", mapped=True, **header):
    """Write both cases, and unless ``mapped`` is false their settings. Return the folder that holds them."""
    for case, mw in RATES.items():
        files = {
            "cmgdem": ("$/MWh", {"NI": mw["north"], "SI": 20}, {}),
            "demxba": ("GWh", {"OTA220": 300, "KAW110": 60, "TWI220": 500}, {"sequences": 0}),
            "defcit": ("MWh", {"NI": mw["deficit"], "SI": 0}, {}),
            "gerter": ("GWh", {"Peaker": mw["peaker"], "Field": 500 + mw["sent"]}, {}),
            "coster": ("k$", {"Field": 20 * (500 + mw["sent"]), "Peaker": 200 * mw["peaker"]}, {"by_block": False}),
            "dclink": ("GWh", {"HVDC": mw["sent"]}, {}),
            "loslnk": ("MW", {"HVDC": mw["loss"]}, {}),
        }
        for name, (unit, rates, layout) in files.items():
            write_level(root / case / f"{name}.{ending}", unit, rates, hours, **layout, **header)
        if max(hours[0]) > 1:
            lengths = [np.array(stage, dtype=float)[None, :, None] for stage in hours]
            write_result(root / case / f"duraci.{ending}", "h", ["NI"], lengths, by_sequence=False, **header)
    if mapped:
        (root / "mapping.csv").write_text(MAPPING)
        (root / "sddp.yaml").write_text(SETTINGS)
    return root


def replace_in(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")
