"""The repetitive work of a large term, as loops over tables of indices.

LLVM takes a second for every few thousand lines that are written out, and a dense matrix of 400
rows has 160,000 entries. A table costs it next to nothing.
"""

from collections.abc import Sequence

from .code import ATTRIBUTES, DOUBLE, Number
from .records import LANES

# Each takes (clock, x, y, out), and turns the table's pairs (%a, %b) into work on whole rows.
_SPREAD = """%cell = getelementptr double, ptr %clock, i32 %a
%number = load double, ptr %cell
%first = insertelement $T poison, double %number, i32 0
%value = shufflevector $T %first, $T poison, $I zeroinitializer"""
_STORE = """%to = getelementptr $ROW, ptr %y, i32 %b
store $T %value, ptr %to, align 8"""
_BODIES = {
    # y[b] = clock[a]
    "spread": f"{_SPREAD}\n{_STORE}",
    # y[b] = y[a]
    "copy": f"""%from = getelementptr $ROW, ptr %y, i32 %a
%value = load $T, ptr %from, align 8
{_STORE}""",
    # out = Σ clock[a] x[b]
    "dot": f"""{_SPREAD}
%from = getelementptr $ROW, ptr %x, i32 %b
%state = load $T, ptr %from, align 8
%product = fmul contract $T %value, %state
%new = fadd contract $T %sum, %product""",
}
_LOOP = f"""define internal void @$NAME(
ptr %clock, ptr %x, ptr %y, ptr %out, ptr %table, i64 %count) noinline {ATTRIBUTES} {{
entry: br label %loop
loop: %k = phi i64 [0, %entry], [%next, %loop]
$BEFORE
%at_a = getelementptr [2 x i32], ptr %table, i64 %k, i64 0
%at_b = getelementptr [2 x i32], ptr %table, i64 %k, i64 1
%a = load i32, ptr %at_a
%b = load i32, ptr %at_b
$BODY
%next = add i64 %k, 1
%more = icmp ult i64 %next, %count
br i1 %more, label %loop, label %done
done: $AFTER
ret void }}"""


def loop(name: str, paths: int) -> str:
    """The definition of `spread`, `copy` or `dot`, for the first so many paths of a pack."""
    is_sum, text = name == "dot", _LOOP
    words = {
        "$NAME": name,
        "$BEFORE": "%sum = phi $T [zeroinitializer, %entry], [%new, %loop]" * is_sum,
        "$BODY": _BODIES[name],
        "$AFTER": "store $T %new, ptr %out, align 8" * is_sum,
        "$T": str(Number(DOUBLE, paths)),
        "$I": str(Number("i32", paths)),
        "$ROW": f"[{LANES} x double]",
    }
    for word, meaning in words.items():
        text = text.replace(word, meaning)
    return text


def table(name: str, operands: Sequence[str]) -> str:
    """The definition of one that holds the numbers of these operands, such as 5 for c5."""
    numbers = ", ".join(f"i32 {operand[1:]}" for operand in operands)
    return f"@{name} = private constant [{len(operands)} x i32] [{numbers}]"
