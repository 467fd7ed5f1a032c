;; A register machine, and a program for it that finds the longest Collatz sequence.
;;
;; An instruction is four bytes: an opcode and the operands a, b and c.
;; The interpreter has two forms. The plain one keeps its registers in memory. The one that is
;; specialized keeps them in virtual registers, which become the wasm locals of the result.
(module
  (import "weval" "push.context" (func $push_context (param i32)))
  (import "weval" "update.context" (func $update_context (param i32)))
  (import "weval" "read.reg" (func $read_reg (param i64) (result i64)))
  (import "weval" "write.reg" (func $write_reg (param i64 i64)))

  (type $interpreter (func (param i32 i32 i64) (result i64)))
  (table 2 2 funcref)
  (elem (i32.const 1) $interpret)

  ;; 8: the request list. 12: the flag. 16: the specialized function. 64: the request.
  ;; 128: its arguments. 512: the program. 1024: the plain form's registers.
  (memory 1)
  (data (i32.const 512)
    ;; r0 is the limit, r1 is 1, r2 the start, r3 the best length, r4 the number, r5 its length.
    "\01\01\01\00"  ;;  0 r1 = 1
    "\01\07\03\00"  ;;  1 r7 = 3
    "\02\02\02\01"  ;;  2 r2 = r2 + r1
    "\03\04\02\01"  ;;  3 r4 = r2 * r1
    "\01\05\00\00"  ;;  4 r5 = 0
    "\02\05\05\01"  ;;  5 r5 = r5 + r1
    "\06\0a\01\04"  ;;  6 if r1 < r4 go to 10
    "\06\11\03\05"  ;;  7 if r3 < r5 go to 17
    "\06\02\02\00"  ;;  8 if r2 < r0 go to 2
    "\00\00\03\00"  ;;  9 return r3
    "\04\06\04\01"  ;; 10 r6 = r4 & r1
    "\06\0f\06\01"  ;; 11 if r6 < r1 go to 15
    "\03\04\04\07"  ;; 12 r4 = r4 * r7
    "\02\04\04\01"  ;; 13 r4 = r4 + r1
    "\02\05\05\01"  ;; 14 r5 = r5 + r1
    "\05\04\04\01"  ;; 15 r4 = r4 >> r1
    "\07\05\00\00"  ;; 16 go to 5
    "\03\03\05\01"  ;; 17 r3 = r5 * r1
    "\07\08\00\00") ;; 18 go to 8

  (func $interpret (type $interpreter) (param $code i32) (param $virtual i32) (param $input i64) (result i64)
    (local $pc i32) (local $a i32) (local $b i64) (local $c i64) (local $result i64)
    (call $push_context (local.tee $pc (local.get $code)))
    (if (local.get $virtual)
      (then (call $write_reg (i64.const 0) (local.get $input)))
      (else (i64.store (i32.const 1024) (local.get $input))))
    (loop $dispatch
      (local.set $a (i32.load8_u offset=1 (local.get $pc)))
      (local.set $b (if (result i64) (local.get $virtual)
        (then (call $read_reg (i64.load8_u offset=2 (local.get $pc))))
        (else (i64.load offset=1024 (i32.shl (i32.load8_u offset=2 (local.get $pc)) (i32.const 3))))))
      (local.set $c (if (result i64) (local.get $virtual)
        (then (call $read_reg (i64.load8_u offset=3 (local.get $pc))))
        (else (i64.load offset=1024 (i32.shl (i32.load8_u offset=3 (local.get $pc)) (i32.const 3))))))
      (block $next (block $store (block $jump
        (block $branch (block $shift (block $and (block $multiply (block $add (block $constant (block $return
          (br_table $return $constant $add $multiply $and $shift $branch $jump (i32.load8_u (local.get $pc))))
        (return (local.get $b)))
        (local.set $result (i64.load8_u offset=2 (local.get $pc))) (br $store))
        (local.set $result (i64.add (local.get $b) (local.get $c))) (br $store))
        (local.set $result (i64.mul (local.get $b) (local.get $c))) (br $store))
        (local.set $result (i64.and (local.get $b) (local.get $c))) (br $store))
        (local.set $result (i64.shr_u (local.get $b) (local.get $c))) (br $store))
        (br_if $next (i64.ge_u (local.get $b) (local.get $c))))
        (call $update_context (local.tee $pc (i32.add (local.get $code) (i32.shl (local.get $a) (i32.const 2)))))
        (br $dispatch))
        (if (local.get $virtual)
          (then (call $write_reg (i64.extend_i32_u (local.get $a)) (local.get $result)))
          (else (i64.store offset=1024 (i32.shl (local.get $a) (i32.const 3)) (local.get $result)))))
      (call $update_context (local.tee $pc (i32.add (local.get $pc) (i32.const 4))))
      (br $dispatch))
    (unreachable))

  ;; Asks for $interpret with the program known and $virtual set.
  (func (export "wizer-initialize")
    (i64.store (i32.const 128) (i64.const 0x4_0000_0001))    ;; known, a buffer
    (i64.store (i32.const 136) (i64.const 0x50_0000_004c))   ;; of 76 bytes, padded to 80
    (memory.copy (i32.const 144) (i32.const 512) (i32.const 76))
    (i64.store (i32.const 224) (i64.const 1))                ;; known, an i32
    (i64.store (i32.const 232) (i64.const 1))                ;; of value 1
    (i32.store (i32.const 80) (i32.const 1))                 ;; the function in the table
    (i32.store (i32.const 84) (i32.const 128))               ;; the arguments
    (i32.store (i32.const 88) (i32.const 112))               ;; their length
    (i32.store (i32.const 92) (i32.const 16))                ;; where the answer goes
    (i32.store (i32.const 8) (i32.const 64)))
  (func (export "weval.pending.head") (result i32) (i32.const 8))
  (func (export "weval.is.wevaled") (result i32) (i32.const 12))

  ;; Returns the length of the longest sequence that starts at or below the limit.
  (func (export "longest") (param $limit i64) (result i64) (local $specialized i32)
    (memory.fill (i32.const 1024) (i32.const 0) (i32.const 2048))
    (if (result i64) (local.tee $specialized (i32.load (i32.const 16)))
      (then (call_indirect (type $interpreter) (i32.const 512) (i32.const 1) (local.get $limit) (local.get $specialized)))
      (else (call $interpret (i32.const 512) (i32.const 0) (local.get $limit))))))
