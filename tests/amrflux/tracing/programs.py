"""Random numpy programs, as text. Whatever they do should be compiled."""

import random

NUMBERS = ("0", "1", "2", "-3", "0.0", "-0.0", "0.5", "1.0", "-1.25", "0.3", "np.float64(1.7)")
POWERS = ("2", "0.5", "-1", "1", "0", "3", "1.5", "-2.5", "2.0", "np.float64(0.5)", "np.int64(2)")
UNARY = """negative positive abs fabs sqrt square reciprocal sign floor ceil trunc rint exp exp2
expm1 log log2 log10 log1p sin cos tan arcsin arccos arctan sinh cosh tanh arcsinh cbrt deg2rad
nan_to_num round copy real""".split()  # noqa: SIM905
BINARY = "maximum minimum hypot arctan2 heaviside logaddexp fmod".split()  # noqa: SIM905
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
# Pairs of indices that take equally many cells.
CUTS = (
    ("..., 1:", "..., :-1"),
    ("..., :-2", "..., 2:"),
    ("..., ::-1", "..."),
    (":", ":, :, ::-1"),
    ("..., ::2", "..., ::-2"),
    ("..., :1", "..., -1:"),
    ("..., 0", "..., -1"),
    (":, 0", ":, -1"),
    (":, :, 0, 1:", ":, :, -1, :-1"),
)


class Writer:
    """`gas` are the texts of float arrays of the full shape that depend on the gas; `others` those
    of any float arrays that broadcast to it; and `numbers` those of Python's numbers."""

    def __init__(self, seed, gas, others, numbers, slices=True):
        self.random = random.Random(seed)
        self.gas, self.others, self.numbers = list(gas), others, (*NUMBERS, *numbers, *numbers)
        self.flag = f"{numbers[0]} > 0.5"
        self.slices, self.variables = slices, []

    def pick(self, *choices):
        return self.random.choice(choices)

    def fill(self, depth, *templates):
        """Letters in braces: Floats, Anything, Booleans, Integers, Number, Power, Stack."""
        parts = {
            "F": lambda: self.floats(depth - 1),
            "A": lambda: self.anything(depth - 1),
            "B": lambda: self.flags(depth - 1),
            "I": lambda: self.integers(depth - 1),
            "S": lambda: self.stack(depth - 1),
            "N": lambda: self.pick(*self.numbers),
            "P": lambda: self.pick(*POWERS),
            "O": lambda: self.pick(*self.others),
            "o": lambda: self.pick(*"+-*/"),
            "c": lambda: self.pick(*COMPARISONS),
            "u": lambda: self.pick(*UNARY),
            "b": lambda: self.pick(*BINARY),
        }
        first, *rest = self.pick(*templates).split("{")
        return first + "".join(parts[part[0]]() + part[2:] for part in rest)

    def floats(self, depth):
        if depth <= 0:
            return self.pick(*self.gas, *self.variables, *self.variables)
        return self.fill(
            depth,
            *["({F} {o} {A})", "({A} {o} {F})", "np.{u}({F})"] * 3,
            "np.{b}({F}, {A})",
            "np.{b}({A}, {F})",
            "({F} ** {P})",
            "np.power({F}, {P})",
            "(abs({N}) ** {F})",
            "({F} ** {F})",
            "({F} % {N})",
            "({F} // {N})",
            "np.where({B}, {F}, {A})",
            "np.where({B}, {A}, {F})",
            "np.select([{B}, {B}], [{F}, {A}], {N})",
            "np.clip({F}, {N}, {N})",
            "np.clip({F}, {F}, {F})",
            "{F}.clip(min={A})",
            "(np.fmax({F}, {A}) + 0.0)",
            "np.interp({F}, [-1, 0, 0.5, 0.5, 2], [3, {N}, 1, 2, {N}])",
            "np.polyval([{N}, 2, {N}], {F})",
            "np.round({F}, 2)",
            "np.nan_to_num({F}, nan={N}, posinf=2)",
            "np.divide({A}, {F}, out=np.ones_like({F}), where={B})",
            "{I}.astype(float)",
            "({I} / {I})",
            "({B} * 1.5)",
            "{S}.sum(axis=0)",
            "np.mean({S}, axis=0)",
            "np.prod({S}, axis=0)",
            "{S}.max(axis=0)",
            "np.linalg.norm({S}, axis=0)",
            "{S}[-1]",
            "sum(v**2 for v in {S})",
        )

    def anything(self, depth):
        return self.fill(
            depth + 1, "{F}", "{F}", "{N}", "{N}", "{B}", "{I}", "{O}", "np.{u}({O} {o} {O})"
        )

    def flags(self, depth):
        simple = ("({F} {c} {N})", "({F} {c} {F})", "({O} {c} {F})")
        if depth <= 0:
            return self.fill(0, *simple)
        return self.fill(
            depth,
            *simple,
            "({B} & {B})",
            "({B} | ({O} > {O}))",
            "({B} ^ {B})",
            "(~{B})",
            "({B} + {B})",
            "({B} == {B})",
            "({I} {c} {I})",
            "({I} {c} {N})",
            "np.isnan({F})",
            "np.isfinite({F})",
            "np.isclose({F}, {F}, rtol=0.3)",
            "np.logical_or({F}, {B})",
            "np.logical_not({F})",
            "{F}.astype(bool)",
            "np.where({B}, {B}, True)",
            "({S} > {N}).any(axis=0)",
            "({F}.astype(int) > 0)",
        )

    def integers(self, depth):
        simple = ("{B}.astype(int)", "np.where({B}, 3, -2)", "({B} * -2)")
        if depth <= 0:
            return self.fill(0, *simple)
        return self.fill(
            depth,
            *simple,
            "({I} + {B})",
            "({I} * {I})",
            "(1 - {I})",
            "(-{I})",
            "abs({I})",
            "np.sign({I})",
            "np.clip({I}, -1, 2)",
        )

    def stack(self, depth):
        simple = ("np.stack([{F}, {F}])", "np.stack([{F}, {F}, {F}])")
        if depth <= 0:
            return self.fill(0, *simple)
        return self.fill(depth, *simple, "({S} {o} {A})", "np.{u}({S})", "np.where({B}, {S}, {N})")

    def statement(self, depth):
        """Changes an array of the program's own, or makes another."""
        if len(self.variables) < 2 or self.random.random() < 0.2:
            old = self.variables or ["+" + self.gas[0]]
            value = self.pick(
                self.fill(depth, "+{F}", "{F}.copy()", "np.zeros_like({F})"),
                self.pick(*old),
                self.pick(*old) + "[...]",
                *[self.pick(*old) + "[..., ::-1]"] * self.slices,
            )
            name = f"v{len(self.variables)}"
            if self.random.random() < 0.15:
                value = self.fill(depth, f"np.zeros(shape); {name} += {{F}}")
            self.variables.append(name)
            return f"{name} = {value}"
        v, w = self.pick(*self.variables), self.pick(*self.variables)
        here, there = self.pick(*CUTS)
        mask = self.flags(depth - 1)
        templates = [
            f"{v} {{o}}= {{A}}",
            f"{v} **= {{P}}",
            f"{v}[...] = {{A}}",
            f"{v}[{{B}}] = {{N}}",
            f"{v}[{{B}}] {{o}}= {{N}}",
            f"m = {{B}}; {v}[m] = np.{{u}}({w}[m]) {{o}} {{F}}[m]",
            f"m = {{B}}; m &= {{B}}; t = {v}[m]; {w} += 1; t **= {{P}}; {v}[m] -= t",
            f"{v}[{self.gas[0]} > 0.9] {{o}}= {w}[{self.gas[0]} > 0.9]",
            f"np.{{b}}({{F}}, {{A}}, out={v})",
            f"np.add({{F}}, {{A}}, out={v}, where={mask})",
            f"np.clip({w}, {{N}}, None, out={v})",
            f"np.copyto({v}, {{F}}, where={mask})",
            f"if {self.flag}: {v} {{o}}= {{F}}",
            f"s = {{S}}; t = s[0]; s *= {{F}}; s[1] = t; {v} += s[1] - s[0]",
        ]
        if self.slices:
            templates += [
                f"{v}[{here}] = {w}[{there}]",
                f"{v}[{here}] {{o}}= np.{{u}}({w}[{there}])",
                f"{v}[{here}] = {{F}}[{there}] {{o}} {{N}}",
                f"{v}[..., 1:] += np.diff({{F}})",
                f"{v} -= np.concatenate([{w}[..., 1:], {w}[..., :1]], axis=-1)",
                f"{v} += {w}[..., :1]",
            ]
        return self.fill(depth, *templates)

    def statements(self, count, depth):
        return [self.statement(depth) for _ in range(count)]
