"""The JSON-RPC server that uiautomator2 starts on a phone."""

import base64
from collections.abc import Mapping
from typing import Any

from harness.virtual.phone.android import Android
from harness.virtual.phone.faults import Faults
from harness.virtual.phone.layout import HEIGHT, WIDTH, View, hierarchy

_INPUT = ("click", "swipe", "pressKey")
_NO_INJECTION = (
    "java.lang.SecurityException: Injecting to another application requires INJECT_EVENTS permission"
)


class _RpcError(Exception):
    def __init__(self, code: int, message: str) -> None:
        self.error = {"code": code, "message": message}


class Automator:
    def __init__(self, android: Android, faults: Faults) -> None:
        self._android = android
        self._faults = faults

    def answer(self, request: Mapping[str, Any]) -> dict[str, Any]:
        reply = {"jsonrpc": "2.0", "id": request["id"]}
        try:
            with self._android.lock:
                return reply | {"result": self._call(request["method"], request["params"] or [])}
        except _RpcError as refusal:
            return reply | {"error": refusal.error}
        except Exception as error:  # the hosted app's: the caller should see it, as it would a Java one
            return reply | {"error": {"code": -32001, "message": f"java.lang.RuntimeException: {error!r}"}}

    def _call(self, method: str, parameters: list[Any]) -> object:
        android = self._android
        if method in _INPUT and self._faults.refuse_taps:
            raise _RpcError(-32001, _NO_INJECTION)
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
                return hierarchy(android.windows())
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
                if effect := {"back": android.back, "home": android.home}.get(key):
                    effect()
            case "setText", [selector, text]:
                return self._set_text(selector, text)
            case "clearTextField", [selector]:
                self._set_text(selector, "")
                return None
            case _:
                raise _RpcError(-32601, "method not found")
        return True

    def _set_text(self, selector: Mapping[str, Any], text: str) -> bool:
        found = [view for view in self._android.front().walk() if _selected(view, selector)]
        instance = selector.get("instance", 0)
        if instance >= len(found):
            raise _RpcError(-32002, f"androidx.test.uiautomator.UiObjectNotFoundException: {selector}")
        on_text = found[instance].widget.on_text
        if on_text:
            on_text(text)
        return on_text is not None


def _selected(view: View, selector: Mapping[str, Any]) -> bool:
    own = {
        "resourceId": view.resource_id,
        "className": view.class_name,
        "packageName": view.package,
        "text": view.text,
        "description": view.widget.description,
    }
    return all(selector.get(key, value) == value for key, value in own.items())
