"""Models the `mmi:` section for an Android app: the taps of each action, and where each indication shows."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from drivers.base import Options
from drivers.mmi.profile import RUN_PLACEHOLDERS_ONLY, Regex, Seconds, Text, named_from
from drivers.mmi.vocabulary import ACTIONS, INDICATIONS


class Selector(Options):
    """Selects the elements that meet every key that is given."""

    id: Text | None = Field(None, description="The resource id, with or without `package:id/`")
    text: Text | None = Field(None, description="The whole text")
    text_contains: Text | None = Field(None, description="Whole words or identities within the text")
    text_matches: Regex | None = Field(None, description="A regular expression, searched for in the text")
    description: Text | None = Field(None, description="The whole content description")
    xpath: Text | None = Field(None, description="An XPath 1.0 expression over the UI tree")
    package: Text | None = Field(None, description="The element's app, if not the usual one")

    @field_validator("xpath")
    @classmethod
    def _is_xpath(cls, xpath: str | None) -> str | None:
        if xpath is not None:
            from drivers.mmi.android.xpath import check_xpath

            check_xpath(xpath)
        return xpath

    @model_validator(mode="after")
    def _selects_something(self) -> Self:
        keys = [key for key in Selector.model_fields if key != "package"]
        if not any(getattr(self, key) for key in keys):
            raise ValueError(f"a selector needs at least one of {', '.join(keys)}")
        return self


class Typing(Selector):
    value: str = Field(description="The text that replaces the field's content")


class Step(Options):
    """Does one thing on the screen. `if_shown` comes with `or_shown` and `then`; the others stand alone."""

    tap: Selector | None = Field(None, description="Tap the element")
    type: Typing | None = Field(None, description="Put `value` into the field")
    scroll_to: Selector | None = Field(None, description="Scroll until the element is on the screen")
    wait: Selector | None = Field(None, description="Wait until the element is there")
    wait_gone: Selector | None = Field(None, description="Wait until the element has gone")
    press: Literal["back", "enter"] | None = Field(None, description="Press a key")
    if_shown: Selector | None = Field(None, description="Take the steps of `then` if this element shows")
    or_shown: Selector | None = Field(None, description="What shows when those steps are not needed")
    then: "tuple[Step, ...] | None" = Field(None, description="The steps to take if `if_shown` shows")

    @model_validator(mode="after")
    def _does_one_thing(self) -> Self:
        given, companions = {key for key, value in self if value is not None}, {"or_shown", "then"}
        if len(given - companions) != 1:
            verbs = [key for key in Step.model_fields if key not in companions]
            raise ValueError(f"a step has exactly one of {', '.join(verbs)}")
        if given & companions != (companions if self.if_shown else set()):
            raise ValueError("if_shown, or_shown and then go together")
        return self


class Indication(Options):
    steps: tuple[Step, ...] = Field((), description="How to get to the screen that shows it")
    within: Selector | None = Field(None, description="The element to look in. It must be there")
    look: Selector | None = Field(None, description="What must be shown")
    absent: Selector | None = Field(None, description="What must not be shown")

    @model_validator(mode="after")
    def _can_fail(self) -> Self:
        if not (self.look or self.absent):
            raise ValueError("an indication needs look or absent")
        if not (self.look or self.within):
            raise ValueError("absent needs within or look beside it, or a blank screen would pass")
        return self


class AdbServer(Options):
    host: Text = Field(description="Where the adb server runs, usually 127.0.0.1")
    port: int = Field(ge=1, le=65535, description="The adb server's port, usually 5037")


class AndroidOptions(Options):
    adb: AdbServer = Field(description="A running adb server. The driver never starts one")
    serial: str = Field(pattern=r"^[!-~]+$", description="The phone, as `adb devices` lists it")
    package: str = Field(pattern=r"^[A-Za-z]\w*(\.\w+)+$", description="The app's package name")
    activity: str | None = Field(
        None, pattern=r"^[\w.$]+$", description="The activity to start. The launcher's, if unset"
    )
    timeout: Seconds = Field(10, description="How long a step waits for its element")
    call_timeout: Seconds = Field(8, description="How long the phone may take over one call")
    dismiss: Annotated[tuple[Selector, ...], RUN_PLACEHOLDERS_ONLY] = Field(
        (), description="What to tap whenever a dialog hides the app"
    )
    actions: Annotated[dict[str, tuple[Step, ...]], named_from(ACTIONS, "action")] = Field(
        {}, description="The steps of each action. A person is asked for the others"
    )
    indications: Annotated[dict[str, Indication], named_from(INDICATIONS, "indication")] = Field(
        {}, description="Where each indication shows. A person is asked about the others"
    )

    @field_validator("activity")
    @classmethod
    def _relative_to_package(cls, activity: str | None) -> str | None:
        return activity if activity is None or "." in activity else f".{activity}"
