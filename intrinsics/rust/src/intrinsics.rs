//! What an interpreter says about itself.

/// Declares each function as an import on wasm32, and with its plain meaning elsewhere.
macro_rules! imports {
    ($module:literal: $($link:literal fn $name:ident($($param:ident: $type:ty),*) $(-> $result:ty)? $plain:block)*) => {
        #[cfg(target_arch = "wasm32")]
        #[link(wasm_import_module = $module)]
        extern "C" {
            $(#[link_name = $link] pub fn $name($($param: $type),*) $(-> $result)?;)*
        }
        $(#[cfg(not(target_arch = "wasm32"))] pub unsafe fn $name($($param: $type),*) $(-> $result)? $plain)*
    };
}

#[allow(clippy::missing_safety_doc)] // the public module has it
mod raw {
    imports! { "weval":
        "push.context" fn push_context(_key: usize) {}
        "update.context" fn update_context(_key: usize) {}
        "pop.context" fn pop_context() {}
        "specialize.value" fn specialize_value(value: u32, _low: u32, _high: u32) -> u32 { value }
        "read.reg" fn read_register(_index: u64) -> u64 { 0 }
        "write.reg" fn write_register(_index: u64, _value: u64) {}
        "push.stack" fn push(slot: *mut u64, value: u64) { *slot = value }
        "pop.stack" fn pop(slot: *const u64) -> u64 { *slot }
        "read.stack" fn read_stack(slot: *const u64, _depth: u32) -> u64 { *slot }
        "write.stack" fn write_stack(slot: *mut u64, _depth: u32, value: u64) { *slot = value }
        "read.local" fn read_local(slot: *const u64, _index: u32) -> u64 { *slot }
        "write.local" fn write_local(slot: *mut u64, _index: u32, value: u64) { *slot = value }
        "sync.stack" fn sync() {}
        "assert.const32" fn assert_known(_value: usize, _line: u32) {}
        "abort.specialization" fn give_up(_line: u32, _fatal: u32) {}
    }
    imports! { "futamura":
        "is.specialized" fn is_specialized() -> u32 { 0 }
        "constant" fn constant(start: *const u8, _size: usize) -> *const u8 { start }
        "cold" fn cold() {}
    }
}

/// An operand stack and locals that stay in memory, but whose stores are put off.
///
/// Each function takes the slot's own address, and a depth or an index that must be known. Call `sync` before any
/// other code reads or moves the slots. A return discards what is still put off.
pub mod deferred {
    pub use super::raw::{pop, push, read_local, read_stack, sync, write_local, write_stack};
}

/// Stays in a context for as long as it exists. The interpreter's code is copied once for each key, usually the PC.
pub struct Context(());

impl Context {
    /// Enters a context inside the current one.
    #[inline(always)]
    pub fn enter(key: usize) -> Self {
        unsafe { raw::push_context(key) };
        Self(())
    }

    /// Changes the key. Call it whenever the PC has changed.
    #[inline(always)]
    pub fn update(&self, key: usize) {
        unsafe { raw::update_context(key) }
    }
}

impl Drop for Context {
    #[inline(always)]
    fn drop(&mut self) {
        unsafe { raw::pop_context() }
    }
}

/// Registers that a specialized copy keeps out of memory. They start at 0, and an index must be known.
///
/// A call of the interpreter may have only one set: in a copy, all sets are the same registers.
pub struct Registers<const COUNT: usize>([u64; COUNT]);

impl<const COUNT: usize> Default for Registers<COUNT> {
    #[inline(always)]
    fn default() -> Self {
        Self([0; COUNT])
    }
}

impl<const COUNT: usize> Registers<COUNT> {
    /// Reads a register.
    #[inline(always)]
    pub fn get(&self, index: usize) -> u64 {
        let slot = &self.0[index];
        if is_specialized() {
            unsafe { raw::read_register(index as u64) }
        } else {
            *slot
        }
    }

    /// Writes a register.
    #[inline(always)]
    pub fn set(&mut self, index: usize, value: u64) {
        let slot = &mut self.0[index];
        if is_specialized() {
            unsafe { raw::write_register(index as u64, value) }
        } else {
            *slot = value
        }
    }
}

/// Is true in a specialized copy and false in the interpreter, so one function can serve as both.
#[inline(always)]
pub fn is_specialized() -> bool {
    unsafe { raw::is_specialized() != 0 }
}

/// Returns its argument. If its address and size are known, reads through the result take their values from the snapshot.
///
/// # Safety
///
/// The elements must be in the snapshot, and never change after it.
#[inline(always)]
pub unsafe fn constant<T>(elements: &[T]) -> &[T] {
    let start = raw::constant(elements.as_ptr().cast(), core::mem::size_of_val(elements));
    core::slice::from_raw_parts(start.cast(), elements.len())
}

/// Returns a value, and gives each in the range a copy of the code up to the next context.
///
/// # Panics
///
/// If the value is outside the range.
#[inline(always)]
pub fn specialize_value(value: u32, range: core::ops::RangeInclusive<u32>) -> u32 {
    assert!(range.contains(&value));
    unsafe { raw::specialize_value(value, *range.start(), *range.end()) }
}

/// Says that the path through here is seldom taken.
#[inline(always)]
pub fn cold() {
    unsafe { raw::cold() }
}

/// Fails the request unless a value is known. The line is for the message: pass `line!()`.
#[inline(always)]
pub fn assert_known(value: usize, line: u32) {
    unsafe { raw::assert_known(value, line) }
}

/// Leaves to the interpreter any bytecode that can reach this. The line is for the message.
#[inline(always)]
pub fn give_up(line: u32) {
    unsafe { raw::give_up(line, 1) }
}
