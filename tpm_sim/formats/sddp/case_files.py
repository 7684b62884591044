"""SDDP's input files as tables, and the account of whatever in them a study cannot hold.

Each file, column and setting is read, or is listed here as *idle* (it cannot change the dispatch), or is an *omission*,
which stops the import unless the user leaves it out. So one that nobody foresaw is an omission.
"""

import io
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from fnmatch import fnmatch
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from tpm_sim.errors import InputError
from tpm_sim.files.tables import TABLE_BYTES, Sheet, capped, column_problems, read_table
from tpm_sim.files.text import decode, read_file, shown
from tpm_sim.formats.sddp.result_files import distinct


class Layout(NamedTuple):
    """A kind of file's columns, by their headings in lower case and without dots."""

    needed: str  # numbers that every record has
    optional: str = ""  # numbers that may be blank or absent
    text: str = "name"
    idle: str = ""  # a pattern
    wide: bool = False  # whether its other columns are numbers that are read: stages, loads or stations


LAYOUTS = {
    "sistem": Layout("code", text="name id unm"),
    "cloads": Layout("code", "segto", idle="resol"),
    "ccombu": Layout("code cost", "co2", idle="ucomb|fuelunit|pc|ue"),
    "ctermi": Layout(
        "code germax comb g1 cesp1",
        "future #uni germin icp ih cvaria g2 cesp2 g3 cesp3 ctransp comt startup",
        idle="potins|nombrecc|coefe",
    ),
    "chidro": Layout(
        "code pot fpmed qmax vmin vmax",
        "future #uni pv vaa taa qmin vinic tini minv+t icp ih "
        + " ".join(f"fp{n} cota{n} vol{n}(4)" for n in range(1, 6)),
        text="name sv st",
        # Tables that count only through a setting, or through a column that is an omission.
        idle=r"(vol|area|cfuga|def)\d.*|tare|varea|tfil\(2\)|pvar|icv|irxh|rendt&g|nivjus|v",
    ),
    "cgnd": Layout("code potins", "future #uni bus fatope probfal stat o&m techtyp"),
    "cbattery": Layout("code emax pot rc rd", "future bus emin", idle="einic|.*reactive.*|controlledbuscode"),
    "gndsite": Layout("code", idle="techtype|datasource"),
    "interc": Layout("code capacft capactf", "future lossft losstf", text="name from to", idle="currency"),
    "dbus": Layout("code", "tg plnt", text="name id", idle="tp|#|nombregener|area"),
    "dcirc": Layout("code #bor #bde react", "mw i c cmon", idle=r"nn|resis|mvar|tmn|tmx|mw\(2\)|prob%"),
    "dbf": Layout("bcod lcod block load", text="date", idle="busname"),
    "htopol": Layout("code below", idle="index|class"),
    "keywords": Layout("code value", text="date name keyword block"),
    "sensib": Layout("factor", "code", text="keyword sys group"),
    "csensib": Layout("status", text="groupname"),
    "hinflw": Layout("", text="stage", wide=True),
    "series": Layout("", text="", wide=True),
}
_SPELLINGS = {
    "code": "num",
    "name": "nombreb?|nome",
    "future": "tipo|type|existing",
    "cost": "custo",
    "icp": "teif",
    "co2": "emico2|emissionfactor",
    "year": "a~?no|año",
    "block": "blc?k|llev|loadlevel",
    "date": "d+/mm/yyyy",
    "emin": "amin",
    "emax": "amax",
    "einic": "ainic",
    "pot": "pmax",
    "rc": "chargeeffic",
    "rd": "dischargeeffic",
    "sv": "sd",
    "st": "td",
    "stage": r"\d+/\d+",
}
_SIGNED = ("fpmed", "react")
_MEANINGS = {
    ("evaporation", r"ev\d+"): "evaporation from a lake",
    ("seepage", r"filt\d|vfiltr|tfil|faa"): "seepage from a lake",
    ("spill", "vnc|cvert|vert|VNOC"): "a cost of spill, or spill that cannot be controlled",
    ("regulation", "freg|opmd"): "a limit on how a hydro plant may shape its output within a stage",
    ("tailwater", "i|juar"): "a tailwater level that follows the lake below",
    ("running-cost", "coso&m|o&mcost"): "the running cost of a hydro plant or battery",
    ("must-run", "mr"): "a thermal plant that must run",
    ("other-fuels", "nadf|ngas"): "a thermal plant's other fuels, or its gas node",
    ("combined-cycle", "nucc"): "plants that are states of one combined cycle",
    ("sampling", "sfal"): "outages that are drawn at random, and not averaged",
    ("curtailment", "curtcos"): "a cost of spilling renewable energy",
    ("contingency", "iflh"): "a circuit whose outage the dispatch must withstand",
    ("elastic", "elast"): "demand that responds to price",
    ("losses", "PERDAS TRANSMISION"): "losses in AC circuits",
    ("end-values", "Lee funcion costo futuro"): "final water values from another run",
    ("risk", "AVRS|CARP|ARCV"): "aversion to risk",
    ("gas", "RGAS"): "the gas network",
    ("typical-days", "TDAY"): "dispatch in typical days",
}
"""By the name that leaves it out, and a pattern of columns or settings."""
_OTHER_FILES = {
    "[cm]sumint": "a limit on the sum of interconnections' flows",
    "[cm]sumcirc": "a limit on the sum of circuits' flows",
    "[dm]?dcli(?:nk|ne)": "DC links between buses",
    "rieg": "water taken for irrigation",
    "gm(?=se|me)": "thermal plants' minimum generation",
    "rg(?=se|me)": "limits on the generation of groups of plants",
    "r[rs](?=se|me)|resger": "reserves",
    "genctr_int": "constraints that interpolate a curve",
    "opectr": "ramps, and times that plant must stay on or off",
}
_IDLE_FILES = re.compile(
    r"(index|coral|unimon|volt|hparam|hresid|hydgen|estcl\w+|cluster_\w+|psrclustering|mapday\w+|sddp_antigo)(_w)?\.dat"
)
"""Choices of output, other programs' settings, and what SDDP derives from the files that are read."""
_READ_FILES = (
    "sistem|[cm](hidro|termi|gnd|battery)|ccombu|cloads|gndsite|m?interc|dbus|[dm]circ|dbf|htopol|hinflw|estima|"
    "c?sensib|genctr|"
    "mhdadd|hrload|hrbmap|(bl|hr)renw|durfix|(de|duva|comb|pmhi|pmtr|mnto|mxto|mxtb|vesp|vmxo|vmin|vale)(se|me)"
)
"""One of these that is not opened is for other stages, blocks, systems or options than those of ``sddp.dat``."""

_SETTINGS_READ = re.compile(
    "OPCION|ETAPA|CAUDALES|USA CRON.*|TIPO DE CONF.*|REPRESENTACION.*|HORIZONTE|SERIES A SIMULAR|.*INICIAL|"
    ".*INIC. HIDRO|NUMERO DE .*|TASA DE DESCUENTO|PEN. DEFL. MINIMA|SIMH|DCHR (BMAP|LOAD)|UMON"
)
_SETTINGS_IDLE = re.compile(
    r"IDIOMA|OBJETIVO|NUMERO MAX.*|CRITERIO.*|NIVEL.*|(Crea|Etapa|Ano|Nombre|Usa|Frecuencia|\(N/A\)|\.\.\.).*|"
    r"(DCRO|DCHR|NCPL_).*|CSDN|ITAL|MXLS|MNIT|BINF|[FGN]OUT|[LM]THR"
)
"""Language, outputs, tuning of the algorithm, and the forms of files that are themselves read or are omissions."""
_SETTINGS_ON = ("TBLK", "EMFO", "CCNT", "CEFC", "TCND", "BREG", "HREG")
"""These are 1 in PSR's tutorial, whose results a study reproduces."""

_NUMBER = r"-?(?:\d{1,9}\.?\d*|\.\d+)(?=\s|$)"
_SETTING = re.compile(rf"(\S.*?)((?:\s+{_NUMBER})+)")
_HEADER = re.compile(r"(?i)[!# ]*\.?(num|code|bcod|bor|a~?no|año|year|d+/mm|scn)\b|!(keyword|group name)")
_HEADING = re.compile(r"Prob\(%\)|\([^)]*\)|#B\w\w\.|\.RESIS|Nombre Gener\.|NOME {9}|KeyWord {4}|[^\s(]+")
_TITLE, _PREAMBLE = re.compile(r"\*{4}|NUM:|MOD:"), re.compile(r"[$!]|BLOCK|DURAT|Tipo Info|Unidades")


class Omission(NamedTuple):
    """Something that a study cannot hold, and the first line of each file that has it."""

    meaning: str
    places: dict[str, str]


class CaseFolder:
    """The files of one case. A *place* is a file's name and a line, as messages give it."""

    def __init__(self, path: Path, leave_out: Sequence[str]) -> None:
        self.path = path
        self.files = {file.name.lower(): file for file in sorted(path.iterdir()) if file.is_file()}
        self.omissions: dict[str, Omission] = {}
        self._sought: set[str] = set()
        self._unread = {name for name in self.files if name.endswith(".dat") and not name.startswith(".")}
        for name in sorted(self._unread):
            if any(self.names(pattern, name) for pattern in leave_out):
                self.omit(name, self.files.pop(name).name, "the whole file")
                self._unread.remove(name)

    @staticmethod
    def names(pattern: str, name: str) -> bool:
        """Return whether what a user leaves out names an omission. A file that can be read must be named as a file."""
        if name.endswith(".dat"):
            return name == f"{pattern}.dat" or (pattern.endswith(".dat") and fnmatch(name, pattern))
        return fnmatch(name, pattern)

    def omit(self, name: str, place: str, meaning: str) -> None:
        """Record something that would change the dispatch, and that the study will not have."""
        found = self.omissions.setdefault(name.lower().replace(" ", "-"), Omission(meaning, {}))
        found.places.setdefault(place.partition(",")[0], place)

    def _omit_field(self, kind: str, field: str, place: str) -> None:
        known = ((name, meaning) for (name, pattern), meaning in _MEANINGS.items() if re.fullmatch(pattern, field))
        name, meaning = next(known, (field, f"{shown(field)} is set, and tpm-sim does not know what it does"))
        self.omit(f"{kind}.{name}", place, meaning)

    def find(self, *stems: str, needed: bool = False) -> str:
        """Return the first of some files that is there, or else nothing."""
        self._sought.update(stems)
        name = next((f"{stem}.dat" for stem in stems if f"{stem}.dat" in self.files), "")
        if needed and not name:
            raise InputError(f"{stems[0]}.dat: there is no such file, and the case needs it; copy it here")
        return name

    def text(self, file: str) -> str:
        """Return a file's text, which then counts as read."""
        self._unread.discard(file)
        data = read_file(self.files[file], TABLE_BYTES)
        return decode(data, file) if data else ""

    def account_for_the_rest(self, systems: Sequence[str]) -> list[str]:
        """Make an omission of each file that is neither read nor idle. Return those that are for other runs."""
        others, family = [], re.compile(rf"({_READ_FILES})\d*({'|'.join(map(re.escape, systems))})?0?(_w)?\.dat")
        for name in sorted(self._unread):
            if family.fullmatch(name):
                others.append(name)
            elif not _IDLE_FILES.fullmatch(name):
                lines = enumerate(read_file(self.files[name], TABLE_BYTES).splitlines(), start=1)
                known = ((found[0], words) for key, words in _OTHER_FILES.items() if (found := re.match(key, name)))
                kind, meaning = next(known, (name.removesuffix(".dat"), "a file that tpm-sim does not know"))
                if number := next((at for at, line in lines if line.strip()[:1] not in b"$!"), 0):
                    self.omit(kind, f"{name}, line {number}", meaning)
        for name in self.files:  # SDDP's inputs end in .dat, so the rest are results, logs and copies
            stem = name.partition(".")[0]
            if stem in self._sought - {"interc", "sddp"} and not (self.find(stem) or name.endswith(".bak")):
                self.omit(stem, name, f"seems to be {stem}.dat under another name, which is not read")
        return others

    def control(self) -> tuple[dict[str, list[float]], dict[str, str]]:
        """Return the numbers of each setting and list in ``sddp.dat``, and its place."""
        lines, section = self.text(self.find("sddp", needed=True)).split("\n"), ""
        numbers, places = defaultdict[str, list[float]](list), dict[str, str]()
        if not any("-EOF-" in line for line in lines):
            raise InputError("sddp.dat: has no EOF line, so it is cut short; copy it again")
        for number, line in enumerate(map(str.strip, lines[1:]), start=2):
            place = f"sddp.dat, line {number}"
            if line.startswith("---"):
                section = f"-{line.strip('- ').upper()}"
            elif re.fullmatch(rf"(\s*{_NUMBER})+", line):
                numbers[section] += map(float, line.split())
                places[section] = place
            elif line:
                for part in re.split(r"\s(?=vert\s)", line):
                    found = _SETTING.match(part)
                    label = " ".join(found[1].split()) if found else part.split()[0]
                    values = [float(value) for value in found[2].split()] if found else [np.nan]
                    if _SETTINGS_READ.fullmatch(label):
                        numbers[label], places[label] = values, place
                    elif not _SETTINGS_IDLE.fullmatch(label) and values[0] not in (0, label in _SETTINGS_ON):
                        self._omit_field("sddp", label, place)
        return numbers, places

    def table(self, kind: str, file: str, header: str = "", changes: bool = False) -> pd.DataFrame:
        """Return a file's records, each with its ``place``, and the ``title`` and ``title_place`` above it.

        ``header`` is for a file that has none. In a file of ``changes``, any field but the code may be blank.
        """
        layout, lines = LAYOUTS[kind], self.text(file).split("\n") if file else [""]
        if changes:
            layout = layout._replace(needed="code", optional=f"{layout.needed} {layout.optional} year month day")
        records, titles, title = defaultdict[str, dict[int, str]](dict), {}, ("", f"{file}, line 1")
        for number, line in enumerate(lines, start=1):
            bare = line.lstrip('"')
            if _TITLE.match(bare):
                title = (line, f"{file}, line {number}")
            elif _HEADER.match(bare) or (kind == "hinflw" and not header and line.strip()):
                header = line
                records[header] |= {}
            elif line.strip(' \t,;"') and not _PREAMBLE.match(bare):
                if not header:
                    raise InputError(f"{file}, line {number}: has no header above it; copy the file again")
                records[header][number], titles[number] = line, title
            elif bare.lower().startswith("$unit") and not re.match(r"(?i)\$unit\W*(mw|p\.?u)\b", bare):
                raise InputError(f"{file}, line {number}: {shown(line)} is not read; give MW, or p.u. for a profile")
        if file and not (records or changes or header):
            raise InputError(f"{file}: has no header, so it is cut short or is another kind of file; copy it again")
        if lines[-1]:  # with no end of line, it is whole only if it, or its last cell, is as long as those before
            *others, last = [
                len(one.rstrip().split(_delimiter(header) or "\n")[-1]) for one in records[header].values()
            ] or [0]
            least = min(others[-9:] or [0 if _delimiter(header) else len(header.rstrip()) - 8])
            if len(lines) not in records[header] or last < least:
                raise InputError(f"{file}, line {len(lines)}: seems cut short; if it is whole, end it with a new line")
        parts = [self._read(kind, layout, file, *group) for group in records.items() if group[1]]
        table = pd.concat(parts).sort_index() if parts else pd.DataFrame()
        absent = dict.fromkeys(f"{layout.needed} {layout.optional}".split(), np.nan) | dict.fromkeys(_text(layout), "")
        above = pd.DataFrame([(f"{file}, line {at}", *titles[at]) for at in table.index], table.index, _ABOVE)
        lacking = pd.DataFrame({key: value for key, value in absent.items() if key not in table}, table.index)
        return pd.concat([table, lacking, above], axis=1)

    def _read(self, kind: str, layout: Layout, file: str, header: str, lines: dict[int, str]) -> pd.DataFrame:
        """Return the records that share a header. Any column that is not read, and is not idle, must be unused."""
        delimiter, fixed = _delimiter(header) or ",", not _delimiter(header)
        headings = list(_HEADING.finditer(header.expandtabs()))
        written = [found[0] for found in headings] if fixed else header.rstrip(f"{delimiter} ").split(delimiter)
        columns = [name.replace(" ", "") for name in distinct(map(column_of, written))]
        read = [name for name in f"{layout.needed} {layout.optional}".split() if name in columns]
        idle = [name for name in columns if re.fullmatch(layout.idle, name) and name not in read]
        text = [name for name in columns if name in (*_text(layout), *idle)]
        if fixed:
            ends = dict(zip(columns, (found.end() for found in headings), strict=True))
            lines = _cut(file, lines, ends, columns[1:] if kind == "cloads" else text)  # its numbers are set left
        rows = [delimiter.join(columns), *(lines.get(number, "") for number in range(2, max(lines) + 2))]
        if 1 in lines:  # a file with no header, whose rows move down to make room for one
            rows[1:] = [lines.get(number, "") for number in range(1, max(lines) + 1)]
        sheet, needed = Sheet(file, text="\n".join(rows).encode(), delimiter=delimiter), layout.needed.split()
        numbers = [*needed, *(name for name in columns if name not in (*text, *needed))]
        table = read_table(sheet, text=text, numbers=numbers)
        table.index -= 1 in lines
        problems = []
        for name in read:
            bad = (table[name].isna() & (name in needed)) | ((table[name] < 0) & (name not in _SIGNED))
            problems += column_problems(file, table[name], bad, "give a number, of 0 or more")
        if problems:
            raise InputError(capped(list(dict.fromkeys(problems)), file))
        for name in () if layout.wide else (name for name in numbers if name not in read):
            if (used := table[name].notna() & ~table[name].isin([0, -1])).any():  # -1 asks for SDDP's default
                self._omit_field(kind, name, f"{file}, line {used.idxmax()}")
        return table


_ABOVE = ["place", "title", "title_place"]


def _text(layout: Layout) -> list[str]:
    return [*layout.text.split(), "date"]


def _delimiter(header: str) -> str:
    return next((mark for mark in ",;\t" if mark in header and (mark != "\t" or ".." not in header)), "")


def column_of(heading: str) -> str:
    """Return the name by which a table knows a heading."""
    name = re.sub(r'[.!()"\s]', "", heading).lower()
    name = next((usual for usual, others in _SPELLINGS.items() if re.fullmatch(others, name)), name)
    return name.lstrip("0") or "0" if name.isdigit() else name or "unnamed"


def _cut(file: str, lines: dict[int, str], ends: dict[str, int], text: list[str]) -> dict[int, str]:
    """Return fixed-width records as CSV. A field runs from the end of one heading to the end of the next.

    Numbers run together, so one that does not end where its heading does might be read as two others.
    """
    lines = {number: line.expandtabs().rstrip() for number, line in lines.items()}
    spans = list(zip([0, *ends.values()], ends.values(), strict=False))

    def misplaced(line: str) -> Iterator[str]:
        for name, (start, end) in zip(ends, spans, strict=True):
            if not line[end - 1 : end].strip() and line[start:end].strip() and name not in text:
                yield f"{name} is {shown(line[start:end].strip())}, which should end in column {end}"
        if len(line) > spans[-1][1] and list(ends)[-1] not in text:
            yield f"{shown(line[spans[-1][1] :].strip())} is past the last heading"

    faults = ((number, next(misplaced(line), "")) for number, line in lines.items())
    fix = "line it up under its heading or, if it is cut short, copy the file again"
    if problems := [f"{file}, line {number}: {fault}; {fix}" for number, fault in faults if fault]:
        raise InputError(capped(problems, file))
    source = io.StringIO("\n".join(lines.values()))
    cells = pd.read_fwf(source, colspecs=spans, header=None, dtype=str, na_filter=False, skip_blank_lines=False)
    return dict(zip(lines, cells.to_csv(header=False, index=False, lineterminator="\n").split("\n"), strict=False))
