;; A buffer's address is the caller's, and memory past its length is not known.
;; bytecode: 1 2 3
;; same-address
;; present: i32.load16_u
(func $interp (type $generic) (param $code i32) (param $x i32) (result i32)
  (call $note (i32.add (local.get $code) (i32.const 2)))
  (i32.store8 offset=3 (local.get $code) (local.get $x))
  (i32.load16_u offset=2 (local.get $code)))
