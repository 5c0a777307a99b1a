"""A call's input files and command, with the point's values filled in."""

from __future__ import annotations

import glob
import hashlib
import json
import os
import re
import shutil
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from araco_opt._cli.program.settings import SimulatorSettings
from araco_opt._cli.sections import escape_hint
from araco_opt._cli.variables import default_values
from araco_opt._input.encodings import composed, encoding_of
from araco_opt._input.errors import InputError
from araco_opt._words import listed, suggestion, to_text

POINT, _SEED = "point.json", "seed"
_PROGRAM = "the program"  # among the fingerprints
_BATCH_FILES = ".bat", ".cmd"
_WINDOWS_PROGRAMS = ".com", ".exe", *_BATCH_FILES
_BYTES_AT_A_TIME = 20_000_000
_SHORTEST_SECRET = 6  # shorter arguments are left in messages, where they are also ordinary words
_STUDY_FILES = re.compile(r"\.calls([/\\]|$)|\.state\.jsonl$")  # which no wildcard may copy


class Placeholders:
    """{{name}} and {{name:format}}. Other braces, as in JSON or C, stay as they are."""

    def __init__(self, variables: Mapping[str, Any]) -> None:
        # A variable that does not apply gets a default, so that the input stays valid.
        self._defaults = {_SEED: 1} | default_values(variables)
        names = "|".join([*map(re.escape, variables), r"[^\W\d][\w\u0300-\u036f .-]*?"])
        self._pattern = re.compile(rf"\{{\{{ *({names}) *(?::([^{{}}\n]*?))? *\}}\}}")

    def check(self, text: str, where: str) -> set[str]:
        """Return the variables that the text uses."""
        matches, known = list(self._pattern.finditer(text)), self._defaults
        for match in matches:
            try:
                self.fill(match[0], {})
            except (KeyError, ValueError) as error:
                cause = f"has a format that does not fit: {error}."
                if isinstance(error, KeyError):
                    hint = suggestion(match[1], known) or f" They are {listed(known)}."
                    cause = f"is no variable.{hint}"
                line = text.count("\n", 0, match.start()) + 1
                place = f"{where}, line {line}" if "\n" in text else where
                raise InputError(f"{place}: {match[0]} {cause}") from None
        return {composed(match[1]) for match in matches}

    def fill(self, text: str, point: Mapping[str, Any]) -> str:
        def value_of(match: re.Match[str]) -> str:
            name = composed(match[1])
            value = point.get(name, self._defaults[name])
            return format(value, match[2]) if match[2] else to_text(value)

        return self._pattern.sub(value_of, text)


@dataclass
class Template:
    """An input file with placeholders. Its copies keep its encoding, line ends and mode."""

    text: str
    encoding: str
    mode: int

    @classmethod
    def read(cls, path: Path, encoding: str | None) -> Template:
        content = path.read_bytes()
        encoding = encoding or encoding_of(content)
        return cls(content.decode(encoding, "surrogateescape"), encoding, path.stat().st_mode)

    def write(self, path: Path, filled: str) -> None:
        path.write_bytes(filled.encode(self.encoding, "surrogateescape"))
        path.chmod(self.mode)


class Inputs:
    """Prepares each call's folder and command. Their settings are checked on construction.

    `is_local` means that the calls run on this machine, so the program must be found here.
    """

    def __init__(
        self,
        settings: SimulatorSettings,
        variables: Mapping[str, Any],
        study_folder: Path,
        is_local: bool,
        encoding: str | None,
    ) -> None:
        self._placeholders, self._study_folder = Placeholders(variables), study_folder
        templates, self._files = _input_files(settings, study_folder)
        self._templates = {name: Template.read(path, encoding) for name, path in templates.items()}
        self.names = [*self._files, *self._templates]
        self.stdin = _name_in_call(settings.stdin) if settings.stdin else None
        self.results = sorted({source.file for source in settings.sources.values() if source.file})
        texts = [(word, "simulator.command") for word in settings.command]
        texts += [(each.text, str(templates[name])) for name, each in self._templates.items()]
        used = set().union(*(self._placeholders.check(*each) for each in texts))
        self.uses_seed = _SEED in used and _SEED not in variables
        if used & set(variables) and (unused := [name for name in variables if name not in used]):
            warnings.warn(f"No placeholder uses {listed(unused)}.", stacklevel=1)
        program, *arguments = settings.command
        self._command = [self._locate_program(program, is_local), *arguments]
        if Path(self._command[0]).suffix.lower() in _BATCH_FILES:
            passed = set().union(*(self._placeholders.check(word, "") for word in arguments))
            _refuse_shell_characters([variables[name] for name in passed if name in variables])

    @property
    def hint(self) -> str:
        """A line of advice, if the command names files beside the study that are not copied."""
        words = [word for word in self._command[1:] if not Path(word).is_absolute()]
        beside = _naming_files(words, self._study_folder)
        if unlisted := [word for word in beside if not self._is_copied(word)]:
            return f"\nCalls have their own folders: list {listed(unlisted)} in simulator.files."
        return ""

    def without_arguments(self, text: str) -> str:
        """Hide the command's arguments in what the program said. They may be keys or tokens."""
        words = (word for argument in self._command[1:] for word in re.split(r"[\s=]", argument))
        words = (word.strip("'\"") for word in words if not word.startswith("--"))
        secrets = {w for w in words if len(w) >= _SHORTEST_SECRET and not self._is_public(w)}
        for secret in sorted(secrets, key=len, reverse=True):
            text = text.replace(secret, "[hidden]")
        return text

    def _is_public(self, word: str) -> bool:
        """The names of its files may stand in messages."""
        paths = [*self.names, *map(Path, self.results)]
        return any(word in (str(path), path.stem) for path in paths)

    def prepare(self, folder: Path, point: Mapping[str, Any], seed: int | None) -> list[str]:
        """Fill the folder, and return the command."""
        (folder / POINT).write_text(json.dumps(point, indent=1), encoding="utf-8")
        point = {_SEED: seed, **point} if self.uses_seed else point
        for name in self.names:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
        for name, path in self._files.items():
            if path.is_dir():
                shutil.copytree(path, folder / name, dirs_exist_ok=True)
            else:
                shutil.copy(path, folder / name)
        for result in self.results:  # a copied results file would be read as this call's
            if _is_inside_folder(result):
                (folder / result).unlink(missing_ok=True)
        for name, template in self._templates.items():
            template.write(folder / name, self._placeholders.fill(template.text, point))
        command = [self._placeholders.fill(word, point) for word in self._command]
        if self._is_copied(command[0]):
            command[0] = str(folder / command[0])
        return command

    def _is_copied(self, name: str) -> bool:
        return any(Path(name).is_relative_to(each) for each in self.names)

    def _locate_program(self, program: str, is_local: bool) -> str:
        if "{{" in program:
            return program
        beside, on_path = _with_extension(self._study_folder / program), shutil.which(program)
        is_bare = program == Path(program).name
        own = str(Path(program).with_name(beside.name)) if beside.is_file() else program
        if is_bare and on_path and not self._is_copied(own):
            return str(Path(on_path).absolute()) if is_local else program
        if _can_be_run(beside):
            with beside.open("rb") as file:
                if re.fullmatch(rb"#!.*\r\n", file.readline(1000)) and os.name == "posix":
                    raise InputError(f"{beside} has Windows line ends. Save it with LF ones.")
            return own if self._is_copied(own) else str(beside)
        if beside.is_file():
            example = ' as in ["python", "solver.py"]' if beside.suffix == ".py" else ""
            other_way = ", or make it executable" if os.name == "posix" else ""
            raise InputError(
                f"simulator.command: {beside} may not be run. Put its interpreter first{example}"
                f"{other_way}."
            )
        if is_local:
            split = " Give each word of the command its own quotes." if " " in program else ""
            raise InputError(
                f"simulator.command: the program {program!r} was not found, on the PATH or in "
                f"{self._study_folder}.{escape_hint(program) or split}"
            )
        return program


def _refuse_shell_characters(variables: list[Any]) -> None:
    """Windows passes a batch file's arguments through its shell, and no quoting is safe there."""
    for choice in (each for variable in variables for each in getattr(variable, "choices", ())):
        if re.search(r'["%&<>^|\r\n]', to_text(choice)):
            raise InputError(
                f"simulator.command: a batch file would read the choice {choice!r} as a command. "
                f"Pass it in a template, or read it from {POINT}."
            )


def _with_extension(program: Path) -> Path:
    """On Windows, solver means solver.exe or solver.bat, also if it is named with its folder."""
    if os.name == "posix" or _can_be_run(program):
        return program
    candidates = (Path(f"{program}{extension}") for extension in _WINDOWS_PROGRAMS)
    return next(filter(Path.is_file, candidates), program)


def _can_be_run(path: Path) -> bool:
    if os.name == "posix":
        return bool(shutil.which(path))
    return path.is_file() and path.suffix.lower() in _WINDOWS_PROGRAMS


def fingerprints(settings: SimulatorSettings, study_folder: Path) -> dict[str, str]:
    """Return hashes of the command, of each file that a call gets, and of the program."""
    templates, files = _input_files(settings, study_folder)
    command = json.dumps([settings.command, settings.stdin]).encode()
    # The program, or an interpreter and its script, need not be among the files.
    named = _naming_files([str(_with_extension(study_folder / settings.command[0]))], study_folder)
    named += _naming_files(settings.command[1:], study_folder)[:1]
    program = [study_folder / word for word in named]
    inputs = templates | files
    return {
        "the command": hashlib.sha256(command).hexdigest()[:16],
        **{name.as_posix(): _hash_of(_files_in(path)) for name, path in inputs.items()},
        _PROGRAM: _hash_of([path for path in program if path not in inputs.values()]),
    }


def program_changes(before: dict[str, str], now: dict[str, str]) -> list[str]:
    """Name the fingerprints that are known to differ. Older files hashed only some of the files."""
    names = now | before if _PROGRAM in before else [name for name in now if name in before]
    return [name for name in names if before.get(name) != now.get(name)]


def _naming_files(words: list[str], folder: Path) -> list[str]:
    # Unlike Path.is_file, os.path.isfile accepts text of any length.
    return [word for word in words if os.path.isfile(folder / word)]  # noqa: PTH113


def _files_in(path: Path) -> list[Path]:
    return sorted(filter(Path.is_file, path.rglob("*"))) if path.is_dir() else [path]


def _hash_of(paths: list[Path]) -> str:
    digest = hashlib.sha256()
    for path in paths:
        with path.open("rb") as file:
            while content := file.read(_BYTES_AT_A_TIME):
                digest.update(content.replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


def _input_files(
    settings: SimulatorSettings, study_folder: Path
) -> tuple[dict[Path, Path], dict[Path, Path]]:
    """Return the templates and the other files. Standard input is a template by default."""
    templates = _find_files(study_folder, settings.templates, "templates")
    files = _find_files(study_folder, settings.files, "files")
    if settings.stdin and settings.stdin != POINT:
        name = _name_in_call(settings.stdin)
        if not any(name.is_relative_to(each) for each in (*templates, *files)):
            templates |= _find_files(study_folder, [settings.stdin], "stdin")
    return templates, files


def _name_in_call(entry: str) -> Path:
    return Path(entry if _is_inside_folder(entry) else Path(entry).name)


def _find_files(study_folder: Path, entries: Sequence[str], key: str) -> dict[Path, Path]:
    """Expand wildcards. Return the source paths, keyed by their paths in a call's folder."""
    found = {}
    for entry in entries:
        paths = [study_folder / entry]
        if not paths[0].exists():
            # Unlike `Path.glob`, this skips hidden files, as a shell does.
            names = glob.glob(entry, root_dir=study_folder, recursive=True)  # noqa: PTH207
            names = [name for name in sorted(names) if not _STUDY_FILES.search(name)]
            paths = [study_folder / name for name in names] if _is_inside_folder(entry) else []
        if not paths:
            names_here = (path.name for path in study_folder.iterdir())
            hint = escape_hint(entry) or suggestion(entry, names_here)
            raise InputError(f"simulator.{key}: there is no {entry} in {study_folder}.{hint}")
        for path in paths:
            if study_folder.is_relative_to(path.resolve()):
                raise InputError(f"simulator.{key}: {entry} holds the calls' own folders.")
            copy = path.relative_to(study_folder) if _is_inside_folder(entry) else Path(path.name)
            found[copy] = path
    return found


def _is_inside_folder(name: str) -> bool:
    return not Path(name).is_absolute() and ".." not in Path(name).parts
