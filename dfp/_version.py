"""The version, and digests of the code that tell when work may be reused."""

import functools
import hashlib
import re
from pathlib import Path

__version__ = "0.1.0"

NUMERICS: str
BUILD: str

_NUMERICAL = ("kernels", "model", "dynamics", "methods")  # packages whose code can change a number
_STRING_OR_COMMENT = re.compile(
    r"""(\"\"\"(?:[^"\\]+|\\.|"(?!""))*+\"\"\"|"(?:[^"\\\n]+|\\.)*+"|'{3}.*?'{3}|'(?:[^'\\\n]+|\\.)*+')|\#[^\n]*""",
    re.DOTALL,
)


def without_remarks(source: str) -> str:
    """`source` less its comments, docstrings and blank lines. Parsing it would add half a second to every start."""
    kept, position, last = [], 0, ":"
    for match in _STRING_OR_COMMENT.finditer(source):
        code, string = source[position : match.start()], match[1] or ""
        last = code.rstrip()[-1:] or last
        opens_line = code.rstrip(" ").endswith("\n") or not match.start()
        is_docstring = string.startswith('"""') and opens_line and last not in "([{,=+%\\"
        kept += [code, "" if is_docstring else string]
        position, last = match.end(), '"' if string else last
    lines = "".join([*kept, source[position:]]).splitlines()
    return "\n".join(line.rstrip() for line in lines if line.strip())


def code_digest(root: Path, packages: tuple[str, ...]) -> str:
    state = hashlib.sha256()
    for package in packages:
        for path in sorted((root / package).rglob("*.py"), key=Path.as_posix):
            state.update(without_remarks(path.read_text(encoding="utf-8")).encode())
    return state.hexdigest()[:10]


@functools.cache
def __getattr__(name: str) -> str:
    """The digests are taken when first asked for, so that help is instant."""
    root = Path(__file__).parent
    if name == "NUMERICS":  # shards from different numerical code must never be merged, whatever the version says
        return code_digest(root, _NUMERICAL)
    if name == "BUILD":  # what a worker must share with its client
        return f"{__version__}+{__getattr__('NUMERICS')}.{code_digest(root, ('engine',))[:4]}"
    raise AttributeError(name)
