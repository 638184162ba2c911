"""A command that refuses an option which is given twice, where the parser would keep only the last value."""

from collections import Counter
from typing import Any

from typer.core import TyperCommand, TyperOption


class Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        if not ctx.resilient_parsing:
            _, _, given = self.make_parser(ctx).parse_args(args=list(args))
            for option, times in Counter(given).items():
                if times > 1 and isinstance(option, TyperOption) and not (option.multiple or option.is_flag):
                    hint = ". To queue several devices, use: mcxbench lab submit" * (option.name == "device")
                    ctx.fail(f"{option.opts[0]} is given {times} times, and takes one value{hint}")
        return super().parse_args(ctx, args)
