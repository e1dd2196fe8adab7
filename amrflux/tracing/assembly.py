"""Writes a program of exact operations as one loop over a block's cells, in LLVM's language."""

from typing import NamedTuple

from .formulas import INTRINSICS, OPERATIONS

_WIDTH = 4  # cells at a time; those left over in a line go singly
HEAD, OPERAND = 4, 6  # words of a kernel's arguments: the first few, and those of each Memory
ADJACENT, REPEATED, SCATTERED = range(3)  # how an operand's cells lie along x


class Program(NamedTuple):
    """A kernel, apart from its numbers, addresses and shapes.

    Its arguments are 64-bit words. First comes the address of an array with each block's entry in
    the operands that are not work arrays, or 0 if that is the block's own number; then the cells
    along z, y and x; then each operand's `Memory.words`; and last the numbers.
    """

    operands: tuple[int, ...]  # ADJACENT, REPEATED or SCATTERED
    # Each is ("load", operand), ("number", n), or an operation and the steps that it takes.
    steps: tuple[tuple[str, tuple[int, ...]], ...]
    # What is done with a step's value: "set" an operand's cells, or put the "max" or "min" there.
    stores: tuple[tuple[str, int, int], ...]


def _types(width: int) -> dict[str, str]:
    if width == 1:
        return {"F": "double", "B": "i1", "S": "f64"}
    return {"F": f"<{width} x double>", "B": f"<{width} x i1>", "S": f"v{width}f64"}


class _Writer:
    def __init__(self, program: Program) -> None:
        self.program, self.lines = program, list[str]()
        self.extremes = [(how, k) for how, k, _ in program.stores if how != "set"]

    def let(self, code: str) -> str:
        name = f"%v{len(self.lines)}"
        self.lines.append(f"{name} = {code}")
        return name

    def word(self, n: int, kind: str = "i64") -> str:
        return self.let(f"load {kind}, ptr {self.let(f'getelementptr i64, ptr %words, i64 {n}')}")

    def moved(self, pointer: str, count: str, stride: str) -> str:
        offset = self.let(f"mul i64 {count}, {stride}")
        return self.let(f"getelementptr i8, ptr {pointer}, i64 {offset}")

    def spread(self, value: str, width: int) -> str:
        if width == 1:
            return value
        kind = _types(width)["F"]
        first = self.let(f"insertelement {kind} poison, double {value}, i32 0")
        return self.let(
            f"shufflevector {kind} {first}, {kind} poison, <{width} x i32> zeroinitializer"
        )

    def open_loop(self, name: str, first: str, last: str, step: int = 1) -> None:
        """Count `%name` up from `first`, while a whole `step` is left before `last`."""
        self.lines += [
            f"br label %{name}.enter\n{name}.enter:\nbr label %{name}.test\n{name}.test:",
            f"%{name} = phi i64 [{first}, %{name}.enter], [%{name}.next, %{name}.again]",
            f"%{name}.next = add i64 %{name}, {step}",
            f"%{name}.fits = icmp sle i64 %{name}.next, {last}",
            f"br i1 %{name}.fits, label %{name}.body, label %{name}.end\n{name}.body:",
        ]

    def close_loop(self, name: str) -> None:
        self.lines.append(
            f"br label %{name}.again\n{name}.again:\nbr label %{name}.test\n{name}.end:"
        )

    def extreme(self, how: str, old: str, new: str, width: int) -> str:
        """As numpy's maximum or minimum, so a NaN is kept."""
        number, flag = _types(width)["F"], _types(width)["B"]
        beats = self.let(f"fcmp {'ogt' if how == 'max' else 'olt'} {number} {new}, {old}")
        better = self.let(f"select {flag} {beats}, {number} {new}, {number} {old}")
        is_nan = self.let(f"fcmp uno {number} {new}, {new}")
        return self.let(f"select {flag} {is_nan}, {number} {new}, {number} {better}")

    def entry(self) -> str:
        """The block's entry in the operands that are not work arrays."""
        places = self.word(0, "ptr")
        is_own = self.let(f"icmp eq ptr {places}, null")
        listed = self.let(f"getelementptr i64, ptr {places}, i64 %block")
        safe = self.let(f"select i1 {is_own}, ptr %words, ptr {listed}")
        return self.let(f"select i1 {is_own}, i64 %block, i64 {self.let(f'load i64, ptr {safe}')}")

    def start_of(self, k: int, entry: str) -> str:
        first = HEAD + OPERAND * k
        held = self.word(first + 1, "i64")
        is_work = self.let(f"icmp ne i64 {held}, 0")
        divisor = self.let(f"select i1 {is_work}, i64 {held}, i64 1")
        own = self.let(f"urem i64 %block, {divisor}")
        place = self.let(f"select i1 {is_work}, i64 {own}, i64 {entry}")
        return self.moved(self.word(first, "ptr"), place, self.word(first + 2))

    def lanes(self, line: str, stride: str, x: str, width: int) -> list[str]:
        return [self.moved(line, self.let(f"add i64 {x}, {n}"), stride) for n in range(width)]

    def load(self, k: int, line: str, stride: str, x: str, width: int) -> str:
        kind = _types(width)["F"]
        if self.program.operands[k] == REPEATED:
            return self.spread(self.let(f"load double, ptr {line}"), width)
        if self.program.operands[k] == ADJACENT or width == 1:
            step = "8" if self.program.operands[k] == ADJACENT else stride
            return self.let(f"load {kind}, ptr {self.moved(line, x, step)}, align 8")
        found = "poison"
        for n, lane in enumerate(self.lanes(line, stride, x, width)):
            value = self.let(f"load double, ptr {lane}")
            found = self.let(f"insertelement {kind} {found}, double {value}, i32 {n}")
        return found

    def store(self, k: int, value: str, line: str, stride: str, x: str, width: int) -> None:
        kind = _types(width)["F"]
        if self.program.operands[k] == ADJACENT or width == 1:
            step = "8" if self.program.operands[k] == ADJACENT else stride
            self.lines.append(f"store {kind} {value}, ptr {self.moved(line, x, step)}, align 8")
            return
        for n, lane in enumerate(self.lanes(line, stride, x, width)):
            one = self.let(f"extractelement {kind} {value}, i32 {n}")
            self.lines.append(f"store double {one}, ptr {lane}")

    def cells(
        self, x: str, width: int, lines: list[tuple[str, str]], numbers: dict[int, str]
    ) -> None:
        """All the loads of some cells come before their stores."""
        values: list[str] = []
        types = _types(width)
        for name, given in self.program.steps:
            if name == "load":
                values.append(self.load(given[0], *lines[given[0]], x, width))
            elif name == "number":
                values.append(numbers[given[0]])
            else:
                code = OPERATIONS[name].code.format(*(values[n] for n in given), **types)
                values.append(self.let(code))
        for how, k, step in self.program.stores:
            if how == "set":
                self.store(k, values[step], *lines[k], x, width)
            else:
                old = self.let(f"load {types['F']}, ptr %best{width}.{k}")
                new = self.extreme(how, old, values[step], width)
                self.lines.append(f"store {types['F']} {new}, ptr %best{width}.{k}")

    def open_extremes(self) -> None:
        for how, k in self.extremes:
            worst = "0xFFF0000000000000" if how == "max" else "0x7FF0000000000000"
            for width in (_WIDTH, 1):
                kind = _types(width)["F"]
                self.lines.append(f"%best{width}.{k} = alloca {kind}")
                self.lines.append(f"store {kind} {self.spread(worst, width)}, ptr %best{width}.{k}")

    def close_extremes(self, starts: list[str]) -> None:
        kind = _types(_WIDTH)["F"]
        for how, k in self.extremes:
            best = self.let(f"load double, ptr %best1.{k}")
            wide = self.let(f"load {kind}, ptr %best{_WIDTH}.{k}")
            for n in range(_WIDTH):
                best = self.extreme(
                    how, best, self.let(f"extractelement {kind} {wide}, i32 {n}"), 1
                )
            self.lines.append(f"store double {best}, ptr {starts[k]}")

    def body(self) -> list[str]:
        operands = range(len(self.program.operands))
        self.open_extremes()
        entry = self.entry()
        starts = [self.start_of(k, entry) for k in operands]
        strides = [[self.word(HEAD + OPERAND * k + n) for n in (3, 4, 5)] for k in operands]
        first = HEAD + OPERAND * len(operands)
        numbers = {
            given[0]: self.word(first + given[0], "double")
            for name, given in self.program.steps
            if name == "number"
        }
        vectors = {n: self.spread(value, _WIDTH) for n, value in numbers.items()}
        planes, rows, columns = map(self.word, (1, 2, 3))
        self.open_loop("z", "0", planes)
        in_plane = [self.moved(starts[k], "%z", strides[k][0]) for k in operands]
        self.open_loop("y", "0", rows)
        lines = [(self.moved(in_plane[k], "%y", strides[k][1]), strides[k][2]) for k in operands]
        self.open_loop("x", "0", columns, _WIDTH)
        self.cells("%x", _WIDTH, lines, vectors)
        self.close_loop("x")
        self.open_loop("rest", "%x", columns)
        self.cells("%rest", 1, lines, numbers)
        for loop in ("rest", "y", "z"):
            self.close_loop(loop)
        self.close_extremes(starts)
        return self.lines


def assemble(program: Program, name: str) -> str:
    """A module with a task for a chain, which runs one block. Its payload is the words' address."""
    declarations = [
        f"declare {types['F']} @llvm.{function}.{types['S']}({types['F']})"
        for function in INTRINSICS
        for types in map(_types, (1, _WIDTH))
    ]
    head = f"define void @{name}(ptr %payload, i64 %block, i64 %last, i64 %thread) nounwind {{"
    lines = [*declarations, head, "%words = load ptr, ptr %payload", *_Writer(program).body()]
    return "\n".join([*lines, "ret void", "}"])
