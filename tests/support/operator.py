"""An operator who answers from a script."""

from harness.engine.operator import Answer, Operator


class ScriptedOperator(Operator):
    """An entry is a typed line, or a function that gets the prompt and returns one."""

    def __init__(self, *script):
        self.script = list(script)
        self.prompts = []
        self.told = []

    def tell(self, text):
        self.told.append(text)

    def show(self, prompt):
        self.prompts.append(prompt)

    def answer(self, timeout):
        if not self.script:
            raise EOFError
        entry = self.script.pop(0)
        key, _, argument = (entry(self.prompts[-1]) if callable(entry) else entry).partition(" ")
        return Answer(key, argument)
