;; An annotated interpreter with an engine around it: helpers, a built-in program that no request names, and a start
;; function. A training with x below 20 takes none of the cold paths. testguest.Engine has the programs.
(type $step (func (param i32) (result i32)))
(table $hooks 3 3 funcref)
(elem (table $hooks) (i32.const 0) func $idle)
(elem declare func $scramble)
(global $hook funcref (ref.func $lookup))
(start $begin)
(export "lookup" (func $lookup))

;; At 2048 is a cache: a shape, the address of a frame, and three steps. At 2304: add 9, 2 and 1; repeat; halt.
(data (i32.const 2048) "\07\00\00\00" "\00\20\00\00" "\03\00\00\00" "\05\00\00\00" "\0b\00\00\00")
(data (i32.const 2304) "\01\09\01\02\01\01\03\06\00\00")

(func $idle (type $step) (i32.const -1))

(func $begin
  (table.set $hooks (i32.const 1) (ref.func $scramble))
  (table.set $hooks (i32.const 2) (global.get $hook)))

(func (export "hook") (param $slot i32) (param $x i32) (result i32)
  (call_indirect $hooks (type $step) (local.get $x) (local.get $slot)))

;; Its hot path is short. It traps if x is 1000, on a load whose value it does not use.
(func $lookup (type $step) (param $x i32) (result i32) (local $sum i32)
  (drop (i32.load (i32.shl (i32.eq (local.get $x) (i32.const 1000)) (i32.const 30))))
  (local.set $sum (i32.mul (local.get $x) (i32.const 7777)))
  (if (i32.ge_u (local.get $x) (i32.const 30)) (then
    (loop $more
      (call $note (local.tee $sum (i32.add (local.get $sum) (global.get $__stack_pointer))))
      (br_if $more (local.tee $x (i32.shr_u (local.get $x) (i32.const 1)))))))
  (local.get $sum))

;; It has a block with a parameter, and so names a type.
(func $scramble (type $step) (param $x i32) (result i32) (local $round i32)
  (local.get $x)
  (loop $more (param i32) (result i32)
    (i32.rotl (i32.const 5))
    (i32.xor (call $lookup (local.get $round)))
    (br_if $more (i32.lt_u (local.tee $round (i32.add (local.get $round) (i32.const 1))) (i32.const 4)))))

;; It has too few instructions to be traced, which would keep it from being recorded.
(func $interp (type $generic) (param $pc i32) (param $x i32) (result i32)
  (local $value i32) (local $operand i32) (local $counter i32) (local $at i32) (local $frame i32)
  (local.set $counter (i32.const 100))
  (call $push.context (local.get $pc))
  (block $halt (loop $next
    (block $done (block $store (block $builtin (block $scramble (block $repeat (block $lookup (block $add
      (local.set $at (local.get $pc))
      (local.set $operand (i32.load8_u offset=1 (local.get $pc)))
      (local.set $pc (i32.add (local.get $pc) (i32.const 2)))
      (br_table $halt $add $lookup $repeat $scramble $builtin $store (i32.load8_u (local.get $at))))
      (local.set $value (i32.add (i32.mul (local.get $value) (i32.const 33)) (local.get $operand)))
      (br $done))
      (local.set $value (i32.add (local.get $value) (call $lookup (local.get $x))))
      (br $done))
      (br_if $done (i32.eqz (local.tee $counter (i32.sub (local.get $counter) (i32.const 1)))))
      (call $update.context (local.tee $pc (i32.sub (local.get $at) (local.get $operand))))
      (br $next))
      (local.set $value (call $scramble (local.get $value)))
      (br $done))
      (local.set $value (i32.add (local.get $value) (call $interp (i32.const 2304) (local.get $x))))
      (br $done))
      ;; Checks the cache, changes a variable, and stores to an array. That reaches the frame if x is near 41.
      (if (i32.ne (i32.load (i32.const 2048)) (i32.const 7)) (then (call $note (local.get $counter))))
      (local.set $frame (i32.load (i32.const 2052)))
      (local.set $value (i32.add (i32.load (local.get $frame)) (i32.load (i32.const 2056))))
      (local.set $value (i32.rotr (local.get $value) (i32.load (i32.const 2060))))
      (local.set $value (i32.xor (local.get $value) (i32.load (i32.const 2064))))
      (i32.store (local.get $frame) (local.get $value))
      (i32.store
        (i32.add (i32.sub (i32.const 12288) (i32.mul (local.get $x) (i32.const 100)))
          (i32.shl (local.get $counter) (i32.const 2)))
        (local.get $counter)))
    (call $update.context (local.get $pc))
    (br $next)))
  (call $pop.context)
  (local.get $value))
