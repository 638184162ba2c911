"""Words what is wrong with a file's YAML, and finds values that YAML reads otherwise than they were meant.

No message repeats a value, since it may be a password.
"""

import re

from ruamel.yaml.error import MarkedYAMLError
from ruamel.yaml.nodes import Node, ScalarNode

NO_VALUE = ("", "~", "null")

_SECRET_KEY = re.compile(r"k|ki|opc?|pin|.*(password|passphrase|secret|token).*", re.IGNORECASE)
_PATTERN_KEYS = ("expect", "ready", "text_matches")
_QUOTE = "Put the value in single quotes"
_BACKSLASH = "in double quotes a backslash starts an escape, as in \\t for a tab. Use single quotes"
_KNOWN_TAG = re.compile(r"tag:yaml\.org,2002:(str|int|float|bool|null|timestamp)")
#: Backslashes in a path with a drive, in one that starts with a dot, or before the name of a file.
_WINDOWS_PATH = re.compile(r"""(\b[A-Za-z]:|["\s=]\.\.?)\\\w\w|\w\\\w[\w\\ -]*\.[A-Za-z]\w{1,3}"$""")
_PROSE_KEYS = ("description", "note", "cases", "not_applicable")
_TYPED_KEYS = ("send", "value")
_INVISIBLE = re.compile("[\u00ad\u200b\u2060\ufeff]|^\u00a0|\u00a0$")
#: A piece of the parser's text, and what to say in its place.
_CAUSES = (
    ("'`'", "a backquote is out of place. Delete any ``` lines, and put such a value in single quotes"),
    (r"'\\t'", "a tab stands where YAML needs spaces"),
    ("escape", _BACKSLASH),
    ("undefined alias|scanning an alias", f"a value that starts with * must name an anchor. {_QUOTE}"),
    (
        "cannot start any token|block scalar|an anchor|a tag|tag handle|directive",
        f"a value starts with a sign that YAML reserves. {_QUOTE}",
    ),
    ("quoted scalar", "a quotation mark is not closed"),
    ("flow sequence", "a list in [ ] is not closed, or lacks a comma"),
    ("flow ", "a section in { } is not closed, lacks a comma, or holds a value that needs single quotes"),
    ("single document", "a line of --- starts a second document, and the file must hold only one"),
    (
        "mapping values",
        "a colon is out of place. Check the indentation, and quote a value that holds a colon",
    ),
    ("entries are not|keys are not", "a - or ? stands alone. Delete the space, or use single quotes"),
    ("expected ':'", "a key lacks its colon, or the space after it"),
    (
        "block end|'-' indicator",
        "the line is not indented like those beside it, or text follows a closing quote or bracket",
    ),
)


def is_secret(key: object) -> bool:
    return bool(_SECRET_KEY.fullmatch(str(key)))


def syntax_problem(error: MarkedYAMLError, text: str) -> tuple[int, str]:
    """Returns the line and the cause of a parser's error."""
    said, start = f"{error.context} {error.problem}", error.context_mark
    line = (error.problem_mark or start).line + 1
    if (space := text.find(":\N{NO-BREAK SPACE}")) >= 0 and "'\\t'" not in said:
        return text.count("\n", 0, space) + 1, "a no-break space follows the colon, where YAML needs a space"
    cause = next(
        (ours for theirs, ours in _CAUSES if re.search(theirs, said)), "check the quotes and the indentation"
    )
    if start and start.line + 1 != line:
        cause += f" (that part begins on line {start.line + 1})"
    return line, f"is not valid YAML: {cause}"


def misreading(key: str, node: ScalarNode, text: str) -> str:
    """Returns why YAML surely reads a value otherwise than it was typed, if it does."""
    source = text[node.start_mark.index : node.end_mark.index]
    empty = node.style is None and not node.value
    tag = re.match(r"(?:&\S+\s+)?(!\S*)", source)
    if tag and (empty or tag[1] == "!" or not _KNOWN_TAG.fullmatch(str(node.tag))):
        return f"YAML takes a value that starts with ! for a tag. {_QUOTE}"
    if node.anchor and (empty or is_secret(key)) and f"*{node.anchor}" not in text:
        return f"YAML takes a value that starts with & for an anchor. {_QUOTE}"
    if node.style == '"':
        lone = source.replace("\\\\", "/")
        if _WINDOWS_PATH.search(lone) or (key in _PATTERN_KEYS and "\\b" in lone):
            return _BACKSLASH
        if (is_secret(key) or key == "username") and re.search(r"[\x00-\x1f]", node.value):
            return _BACKSLASH
    return ""


def doubt(key: str, node: ScalarNode, text: str) -> str:
    """Returns why a value may be other than its writer thinks, if it may."""
    if is_secret(key) and node.style is None and node.value in NO_VALUE:
        return "YAML takes this for no value, so the default applies. Quote the value, or delete the key"
    if key in _PROSE_KEYS:
        return ""
    if found := _INVISIBLE.search(node.value):
        return f"the value holds the invisible character U+{ord(found[0]):04X}. Type it again"
    if node.style is None and re.fullmatch("[\u2018\u201c\u201e].*[\u2019\u201c\u201d]", node.value):
        return "curly quotation marks count as a part of the value. Use straight ones"
    if node.style is None and node.value and node.start_mark.line != node.end_mark.line and not node.anchor:
        return "the next line counts as a part of the value. Check its indentation, and its colon or dash"
    if node.style == '"' and key not in (*_PATTERN_KEYS, *_TYPED_KEYS):
        lone = text[node.start_mark.index : node.end_mark.index].replace("\\\\", "/")
        if re.search(r'\\[^"]' if is_secret(key) else r"\\[0abefnrtvLNP_]\w", lone):
            return _BACKSLASH
    return ""


def stray_key(key: ScalarNode, section: Node, text: str) -> str:
    """Returns what is wrong with a key inside { } that no colon follows, if this is one."""
    after = text[key.end_mark.index : key.end_mark.index + 200].lstrip()
    if not getattr(section, "flow_style", False) or after.startswith(":"):
        return ""
    if ":" in key.value:
        return "a colon inside { } lacks the space after it"
    if len(section.value) == 1:
        return "a key inside { } lacks its colon. If it is text, put quotes around the { }"
    return "inside { } a comma ends a value, and each key needs a colon. Quote a value that holds a comma"


def lost_to_a_comment(key: str, node: ScalarNode, rest: str) -> tuple[str, bool]:
    """Returns how a # in the rest of the line may have cut a value short, and whether that is sure."""
    if node.style is not None or not re.match(r"\s+#\S", rest):
        return "", False
    cause = f"YAML takes # and what follows it for a comment. If it belongs to the value, {_QUOTE.lower()}"
    if not node.value:
        return cause, is_secret(key) or bool(re.match(r"\s+#[Hh][0-9A-Fa-f]+\b", rest))
    return (cause if re.match(" #" if is_secret(key) else r" #\d", rest) else ""), False
