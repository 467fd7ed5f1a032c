;; An atomic load fetches an address in the frame, and a store through that changes a slot that was known.
;; bytecode: 7 0
;; present: i32.atomic.load
(func $interp (type $generic) (param $code i32) (param $x i32) (result i32)
  (local $frame i32)
  (global.set $__stack_pointer (local.tee $frame (i32.sub (global.get $__stack_pointer) (i32.const 16))))
  (i32.store offset=8 (local.get $frame) (local.get $code))
  (i32.store offset=4 (local.get $frame) (local.get $frame))
  (i32.store (local.get $frame) (i32.const 5))
  (call $push.context (i32.load offset=8 (local.get $frame)))
  (call $note (i32.load8_u (i32.load offset=8 (local.get $frame))))
  (i32.store (i32.atomic.load offset=4 (local.get $frame)) (local.get $x))
  (call $note (i32.load (local.get $frame)))
  (call $pop.context)
  (global.set $__stack_pointer (i32.add (local.get $frame) (i32.const 16)))
  (local.get $x))
