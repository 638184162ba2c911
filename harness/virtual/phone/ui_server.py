"""Emulates the JSON-RPC server that uiautomator2 starts on a phone."""

import base64
import itertools
from collections.abc import Mapping
from typing import Any

from harness.virtual.phone.android import Android
from harness.virtual.phone.layout import HEIGHT, WIDTH, View, hierarchy

_INPUT = ("click", "swipe", "pressKey")


class JavaException(Exception):
    """Stands for an exception on the phone. The server's message is its class alone, without its text."""

    def __init__(self, name: str, text: str) -> None:
        trace = f"{name}: {text}\n\tat com.wetest.uia2.stub.AutomatorServiceImpl.invoke(Unknown Source:0)\n"
        self.error = {"code": -32001, "message": name, "data": trace}


class UiServer:
    def __init__(self, android: Android) -> None:
        self._android = android
        self._faults = android.faults
        self._dumps = itertools.count()

    def answer(self, request: Mapping[str, Any]) -> dict[str, Any]:
        reply = {"jsonrpc": "2.0", "id": request["id"]}
        try:
            with self._android.lock:
                return reply | {"result": self._call(request["method"], request["params"] or [])}
        except JavaException as refusal:
            return reply | {"error": refusal.error}
        except NotImplementedError:
            return reply | {"error": {"code": -32601, "message": "method not found"}}
        except Exception as error:  # the hosted app's: the caller should see it, as it would a Java one
            return reply | {"error": JavaException("java.lang.RuntimeException", repr(error)).error}

    def _call(self, method: str, parameters: list[Any]) -> object:
        android = self._android
        if answers := self._faults.ui_answers.get(method):
            if isinstance(answer := answers.pop(0), JavaException):
                raise answer
            return answer
        if method in _INPUT and self._faults.refuse_taps:
            text = "Injecting to another application requires INJECT_EVENTS permission"
            raise JavaException("java.lang.SecurityException", text)
        match method, parameters:
            case "deviceInfo", []:
                return {
                    "currentPackageName": android.front().package,
                    "displayWidth": WIDTH,
                    "displayHeight": HEIGHT,
                    "displayRotation": 0,
                    "screenOn": android.screen_on,
                }
            case "dumpWindowHierarchy", [_, *_]:
                # The real server takes its windows from a hash set, so their order means nothing.
                return hierarchy(android.reported_windows()[:: 1 if next(self._dumps) % 2 else -1])
            case "takeScreenshot", [_, quality]:
                from harness.virtual.phone.picture import jpeg

                return base64.encodebytes(jpeg(android.windows(), quality)).decode("ascii")
            case "wakeUp", []:
                android.screen_on = True
                return None
            case "click", [x, y]:
                android.tap(x, y)
            case "swipe", [x, y, _, end_y, _]:
                android.drag(x, y, int(y - end_y))
            case "pressKey", [key]:
                if effect := {"back": android.back, "home": android.home, "enter": android.enter}.get(key):
                    effect()
            case "setText", [selector, text]:
                return self._set_text(selector, text)
            case "clearTextField", [selector]:
                self._set_text(selector, "")
                return None
            case _:
                raise NotImplementedError
        return True

    def _set_text(self, selector: Mapping[str, Any], text: str) -> bool:
        """Sets a text. Without `instance` or `index` the server taps the field, and always says true."""
        windows = self._android.reported_windows()[:1]
        found = [view for window in windows for view in window.walk() if _selected(view, selector)]
        instance = selector.get("instance", 0)
        if instance >= len(found):
            raise JavaException("androidx.test.uiautomator.UiObjectNotFoundException", str(selector))
        field, taps = found[instance].widget, selector.keys().isdisjoint({"instance", "index"})
        if not (field.on_text and field.enabled):
            return taps
        if taps or self._faults.focus_only:
            self._android.focus(field)
        if self._faults.focus_only:
            self._faults.focus_only -= 1
        else:
            field.on_text(text)
        return True


def _selected(view: View, selector: Mapping[str, Any]) -> bool:
    own = {
        "resourceId": view.resource_id,
        "className": view.class_name,
        "packageName": view.package,
        "text": view.text,
        "description": view.widget.description,
    }
    return all(selector.get(key, value) == value for key, value in own.items())
