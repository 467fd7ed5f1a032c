;; The global has the stack pointer's name, but a call changes it, so no frame is followed.
;; bytecode: 1 0
;; fallback: the call to next
(func $interp (type $generic) (param $code i32) (param $x i32) (result i32)
  (call $push.context (call $next (local.get $code)))
  (global.set $__stack_pointer (i32.const 0))
  (call $bump)
  (global.get $__stack_pointer))
(func $next (param i32) (result i32) (i32.add (local.get 0) (i32.const 1)))
(func $bump (global.set $__stack_pointer (i32.add (global.get $__stack_pointer) (i32.const 1))))
