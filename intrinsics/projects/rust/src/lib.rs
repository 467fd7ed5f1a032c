//! A register machine, and a program for it. Replace both with your own.

use futamura::{Argument, Context, Function, Registers};

#[derive(Clone, Copy)]
#[repr(u8)]
enum Op {
    Set,
    Add,
    Multiply,
    Loop,
    Return,
}

#[derive(Clone, Copy)]
#[repr(C)]
struct Instruction(Op, u8, u8);

/// # Safety
///
/// `code` must point at `length` instructions.
unsafe extern "C" fn interpret(code: *const Instruction, length: usize, input: u64) -> u64 {
    let code = std::slice::from_raw_parts(code, length);
    let mut registers = Registers::<4>::default();
    registers.set(0, input);
    let mut pc = 0;
    let context = Context::enter(pc);
    loop {
        let Instruction(op, a, b) = code[pc];
        let (a, b) = (usize::from(a), usize::from(b));
        pc += 1;
        match op {
            Op::Set => registers.set(a, b as u64),
            Op::Add => registers.set(a, registers.get(a).wrapping_add(registers.get(b))),
            Op::Multiply => registers.set(a, registers.get(a).wrapping_mul(registers.get(b))),
            Op::Loop => {
                registers.set(a, registers.get(a).saturating_sub(1));
                if registers.get(a) != 0 {
                    pc = b;
                }
            }
            Op::Return => return registers.get(a),
        }
        context.update(pc);
    }
}

/// Sums the squares up to the input.
static PROGRAM: [Instruction; 6] = [
    Instruction(Op::Set, 1, 0),
    Instruction(Op::Add, 1, 0),
    Instruction(Op::Multiply, 1, 0),
    Instruction(Op::Add, 2, 1),
    Instruction(Op::Loop, 0, 0),
    Instruction(Op::Return, 2, 0),
];

static COMPILED: Function<unsafe extern "C" fn(*const Instruction, usize, u64) -> u64> = Function::new(interpret);

/// Runs before the snapshot.
pub fn initialize() {
    COMPILED.specialize((Argument::buffer(&PROGRAM), Argument::known(PROGRAM.len()), Argument::runtime()));
}

futamura::entry_points!(initialize);

/// Runs the program.
#[no_mangle]
pub extern "C" fn run(input: u64) -> u64 {
    // SAFETY: the pointer and the length are those of the program.
    unsafe { COMPILED.get()(PROGRAM.as_ptr(), PROGRAM.len(), input) }
}

#[test]
fn sums_the_squares() {
    initialize();
    assert_eq!(run(3), 14);
}
