# A script for gdb. It steps through one call of the function at which the program has stopped, and keeps a list of
# the calls in progress. At every instruction, the frames that gdb unwinds must be those of the list, each with the
# registers that it had at its call.
import gdb

architecture = gdb.selected_frame().architecture()
if "x86" in architecture.name():
    calls, preserved = ("call",), "rbx rbp r12 r13 r14 r15"
elif "aarch64" in architecture.name():
    calls, preserved = ("bl", "blr"), "x19 x20 x23 x27 x28 x29 d8 d9 d15"
else:
    calls, preserved = ("jal", "jalr"), "fp s1 s2 s10 s11 fs0 fs2 fs11"


def name_of(frame):
    # gdb takes a.b for a name from Ada, and shows it as a[b].
    return frame.name().replace("[", ".").replace("]", "")


def describe(frame, pc):
    values = [frame.read_register(name).format_string(format="x") for name in ["sp"] + preserved.split()]
    return [pc] + values


def callers():
    frame = gdb.newest_frame().older()
    while frame:
        yield frame
        frame = frame.older()


def unwound():
    return [describe(frame, frame.pc()) for frame in callers()]


print("outermost:", name_of(list(callers())[-1]))
expected = unwound()
outer_calls = len(expected)
visited, checked = set(), set()
gdb.execute("set suppress-cli-notifications on")
while True:
    frame = gdb.newest_frame()
    pc, name = frame.pc(), name_of(frame)
    # After a trap, one return ends many calls.
    here = [pc, frame.read_register("sp").format_string(format="x")]
    for depth, call in enumerate(expected):
        if call[:2] == here:
            expected = expected[depth + 1 :]
            break
    if len(expected) < outer_calls:
        break

    # The host's own functions are not on trial. Unwinding is slow, so each instruction is checked only once.
    if pc not in checked and not name.startswith("host_") and "_import_" not in name:
        visited.add(name)
        checked.add(pc)
        got = unwound()
        # The routine that ends those calls has dropped their frames a few instructions before it returns.
        is_leaving = name == "futamura.routine.unwind" and len(got) > outer_calls and got == expected[-len(got) :]
        if got != expected and not is_leaving:
            gdb.execute("x/i $pc")
            gdb.execute("backtrace")
            raise gdb.GdbError("unwound\n%s\nbut the calls were\n%s" % (got, expected))

    instruction = architecture.disassemble(pc)[0]
    if instruction["asm"].split()[0] in calls:
        expected.insert(0, describe(frame, pc + instruction["length"]))
    gdb.execute("stepi", to_string=True)
print("visited:", " ".join(sorted(visited)), "")
