"""An Android app, worked through adb and uiautomator2."""
