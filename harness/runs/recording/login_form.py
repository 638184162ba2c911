"""Makes the steps of a log-in form conditional, since an app that has kept its token shows no form."""

from collections.abc import Callable
from itertools import chain

from drivers.mmi.android.screen import Screen
from harness.runs.recording.draft import Data, Draft, Gesture
from harness.runs.recording.screen_mirror import elements_of
from harness.runs.recording.selectors import Keys, SelectorChooser, is_positional, placeholders_in

_CREDENTIALS = {"username", "password"}


def with_optional_form(
    draft: Draft, last: Screen, chooser: Callable[[Screen], SelectorChooser]
) -> list[Data]:
    """Returns the log-in's steps. `last` is the screen on which it ended.

    They stay as they are unless the form and the screen after it each have something that the other lacks.
    """
    gestures = draft.gestures
    screens = [gesture.screen for gesture in gestures if gesture.screen]
    fields = [one.field for one in gestures if one.field and placeholders_in(one.steps) & _CREDENTIALS]
    if not fields or len(screens) < len(gestures):
        return draft.steps()
    start = next((index for index, screen in enumerate(screens) if chooser(screen).shows(fields[0])), 0)
    end = 1 + max((n for n, screen in enumerate(screens) if chooser(screen).shows(fields[-1])), default=start)
    after = [*screens, last][end]

    def sign_of(screen: Screen, others: list[Screen], preferred: list[Keys]) -> Keys | None:
        here = chooser(screen)
        buttons = (here.for_tap(node) for one, node in elements_of(screen).items() if one.kind == "button")
        for keys in chain([one for one in preferred if here.shows(one)], buttons):
            if keys and not is_positional(keys) and not any(chooser(other).shows(keys) for other in others):
                return keys
        return None

    def steps(part: tuple[Gesture, ...]) -> list[Data]:
        return Draft(draft.entry, draft.values, part).steps()

    shown, passed = sign_of(screens[start], [after, last], fields), sign_of(after, screens[:end], [])
    if not (shown and passed):
        return draft.steps()
    form = {"if_shown": shown, "or_shown": passed, "then": steps(gestures[start:end])}
    return [*steps(gestures[:start]), form, *steps(gestures[end:])]
