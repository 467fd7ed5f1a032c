//! Requests for specialized copies.

use alloc::vec::Vec;
use core::marker::PhantomData;
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

const I32: u64 = 0;
const I64: u64 = 1;
const F32: u64 = 2;
const F64: u64 = 3;
const BUFFER: u64 = 4;
const RUNTIME: u64 = 255;

/// A type that is passed as one WebAssembly value.
pub trait Parameter: Copy {
    #[doc(hidden)]
    fn encode(self) -> (u64, u64);
}

macro_rules! parameters {
    ($($type:ty => $kind:ident $encode:expr;)*) => {
        $(impl Parameter for $type {
            fn encode(self) -> (u64, u64) {
                let encode: fn(Self) -> u64 = $encode;
                ($kind, encode(self))
            }
        })*
    };
}

parameters! {
    u32 => I32 u64::from;
    i32 => I32 |value| u64::from(value as u32);
    usize => I32 |value| value as u64;
    u64 => I64 |value| value;
    i64 => I64 |value| value as u64;
    f32 => F32 |value| value.to_bits().into();
    f64 => F64 f64::to_bits;
}

impl<T> Parameter for *const T {
    fn encode(self) -> (u64, u64) {
        (self as usize).encode()
    }
}

impl<T> Parameter for *mut T {
    fn encode(self) -> (u64, u64) {
        (self as usize).encode()
    }
}

/// What a request says of a parameter of type `T`.
pub struct Argument<T> {
    words: Vec<u64>,
    parameter: PhantomData<T>,
}

impl<T: Parameter> Argument<T> {
    fn new((kind, bits): (u64, u64)) -> Self {
        Self {
            words: alloc::vec![kind << 32 | u64::from(kind != RUNTIME), bits],
            parameter: PhantomData,
        }
    }

    /// The parameter stays a parameter.
    pub fn runtime() -> Self {
        Self::new((RUNTIME, 0))
    }

    /// The parameter is fixed. The copy ignores what it is passed there.
    pub fn known(value: T) -> Self {
        Self::new(value.encode())
    }
}

impl<T: Copy> Argument<*const T> {
    /// The pointer stays a parameter, and always points at elements equal to these.
    pub fn buffer(elements: &[T]) -> Self {
        let size = core::mem::size_of_val(elements);
        let words = (size + 7) / 8;
        let mut argument = Self::new((BUFFER, (8 * words as u64) << 32 | size as u64));
        argument.words.resize(2 + words, 0);
        // SAFETY: the words were just made long enough.
        unsafe { core::ptr::copy_nonoverlapping(elements.as_ptr().cast::<u8>(), argument.words[2..].as_mut_ptr().cast(), size) };
        argument
    }
}

/// The type of an interpreter: an `unsafe extern "C" fn` with from one to eight parameters.
pub trait Interpreter: Copy {
    /// A tuple with an [`Argument`] for each parameter.
    type Arguments;
    #[doc(hidden)]
    fn encode(arguments: Self::Arguments) -> Vec<u64>;
}

macro_rules! interpreters {
    () => {};
    ($first:ident $($rest:ident)*) => {
        impl<R, $first: Parameter, $($rest: Parameter),*> Interpreter for unsafe extern "C" fn($first, $($rest),*) -> R {
            type Arguments = (Argument<$first>, $(Argument<$rest>),*);
            #[allow(non_snake_case)]
            fn encode(($first, $($rest),*): Self::Arguments) -> Vec<u64> {
                [$first.words, $($rest.words),*].concat()
            }
        }
        interpreters!($($rest)*);
    };
}

interpreters!(A B C D E F G H);

/// An interpreter or, once futamura has answered, its specialized copy.
pub struct Function<F> {
    generic: F,
    answer: AtomicUsize,
}

impl<F> Function<F> {
    /// Starts out as the interpreter itself.
    pub const fn new(generic: F) -> Self {
        Self {
            generic,
            answer: AtomicUsize::new(0),
        }
    }
}

impl<F: Interpreter> Function<F> {
    /// Asks for a copy. Call it once, during initialization. `Box::leak` gives a `Function` the lifetime that this needs.
    pub fn specialize(&'static self, arguments: F::Arguments) {
        self.specialize_as("", arguments);
    }

    /// The same, with a name for profilers, backtraces and reports.
    pub fn specialize_as(&'static self, name: &str, arguments: F::Arguments) {
        // SAFETY: an interpreter is a function pointer.
        let generic: usize = unsafe { core::mem::transmute_copy(&self.generic) };
        list::submit(name, generic, F::encode(arguments), &self.answer);
    }

    /// Reports whether the request has been answered.
    pub fn is_specialized(&self) -> bool {
        self.answer.load(Relaxed) != 0
    }

    /// Returns the function to call.
    #[inline]
    pub fn get(&self) -> F {
        match self.answer.load(Relaxed) {
            0 => self.generic,
            // SAFETY: futamura answers with a function of the same type.
            answer => unsafe { core::mem::transmute_copy(&answer) },
        }
    }
}

#[cfg(not(target_arch = "wasm32"))]
mod list {
    pub fn submit(_name: &str, _generic: usize, _arguments: super::Vec<u64>, _answer: &'static super::AtomicUsize) {}
}

#[cfg(target_arch = "wasm32")]
mod list {
    use super::{AtomicUsize, Relaxed, Vec};
    use core::sync::atomic::{AtomicBool, AtomicPtr};

    #[repr(C)]
    struct Request {
        next: *mut Request,
        previous: *mut Request,
        label: *const u8,
        globals: u32,
        generic: usize,
        arguments: *const u64,
        arguments_size: usize,
        answer: &'static AtomicUsize,
    }

    static PENDING: AtomicPtr<Request> = AtomicPtr::new(core::ptr::null_mut());
    static HAS_RUN: AtomicBool = AtomicBool::new(false);

    #[export_name = "weval.pending.head"]
    extern "C" fn pending_address() -> &'static AtomicPtr<Request> {
        &PENDING
    }

    #[export_name = "weval.is.wevaled"]
    extern "C" fn has_run_address() -> &'static AtomicBool {
        &HAS_RUN
    }

    pub fn submit(name: &str, generic: usize, arguments: Vec<u64>, answer: &'static AtomicUsize) {
        if HAS_RUN.load(Relaxed) {
            return;
        }
        let next = PENDING.load(Relaxed);
        let request = alloc::boxed::Box::into_raw(alloc::boxed::Box::new(Request {
            next,
            previous: core::ptr::null_mut(),
            label: core::ptr::null(),
            globals: 0,
            generic,
            arguments_size: 8 * arguments.len(),
            arguments: arguments.leak().as_ptr(),
            answer,
        }));
        if !name.is_empty() {
            let label = [b"name", &(request as usize).to_le_bytes()[..], name.as_bytes(), &[0]].concat();
            // SAFETY: the request was just made.
            unsafe { (*request).label = label.leak().as_ptr() };
        }
        // SAFETY: requests are never freed, and there are no threads.
        if let Some(next) = unsafe { next.as_mut() } {
            next.previous = request;
        }
        PENDING.store(request, Relaxed);
    }
}
