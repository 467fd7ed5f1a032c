//! The futamura guest SDK.
//!
//! An interpreter marks its loop with the functions here, and asks during initialization for a copy of itself for
//! each piece of bytecode, with a [`Function`]. On any target but wasm32 all of this is plain code, and no request
//! is ever answered.
#![no_std]

extern crate alloc;

mod intrinsics;
mod request;

pub use intrinsics::*;
pub use request::{Argument, Function, Interpreter, Parameter};

/// Names the function that runs before the snapshot, and optionally the one that then becomes `_start`.
#[macro_export]
macro_rules! entry_points {
    ($initialize:path $(, $resume:path)?) => {
        #[cfg(target_arch = "wasm32")]
        const _: () = {
            #[export_name = "wizer-initialize"]
            extern "C" fn futamura_initialize() {
                $initialize()
            }
            $(
                #[export_name = "wizer.resume"]
                extern "C" fn futamura_resume() {
                    $resume()
                }
            )?
        };
    };
}
