;; A test machine that uses every kind of virtual state. An instruction is an opcode and three
;; operand bytes; a jump names an instruction's number. Fuel makes every program end.
(func $interp (type $generic) (param $code i32) (param $x i32) (result i32)
  (local $pc i32) (local $a i32) (local $acc i32) (local $sp i32) (local $cursor i32) (local $fuel i32)
  (local.set $acc (local.get $x))
  (local.set $cursor (i32.mul (local.get $x) (i32.const 1000)))
  (local.set $sp (i32.add (i32.const 24576) (i32.shl (local.get $x) (i32.const 3))))
  (local.set $fuel (i32.const 300))
  (call $push.context (local.tee $pc (local.get $code)))
  (block $halt
    (loop $dispatch
      (br_if $halt (i32.eqz (local.tee $fuel (i32.sub (local.get $fuel) (i32.const 1)))))
      (br_if $halt (i32.eqz (i32.load8_u (local.get $pc))))
      (local.set $a (i32.load8_u offset=1 (local.get $pc)))
      (block $go (block $next (block $jump
        (block $22 (block $21 (block $20 (block $19 (block $18 (block $17 (block $16 (block $15 (block $14 (block $13 (block $12
        (block $11 (block $10 (block $9 (block $8 (block $7 (block $6 (block $5 (block $4 (block $3 (block $2 (block $1
          (br_table $halt $1 $2 $3 $4 $5 $6 $7 $8 $9 $10 $11 $12 $13 $14 $15 $16 $17 $18 $19 $20 $21 $22 $halt
            (i32.load8_u (local.get $pc))))
        ;; 1 mix a
        (local.set $acc (call $mix (local.get $acc) (i64.extend_i32_u (local.get $a)))) (br $next))
        ;; 2 count x down, and jump while it is positive
        (br_if $next (i32.le_s (local.tee $x (i32.sub (local.get $x) (i32.const 1))) (i32.const 0)))
        (call $update.context (local.tee $pc (call $target (local.get $code) (local.get $a)))) (br $dispatch))
        ;; 3 jump if odd, through a join
        (br_if $jump (i32.and (local.get $acc) (i32.const 1))) (br $next))
        ;; 4 jump if odd, through a select
        (local.set $pc (select (call $target (local.get $code) (local.get $a)) (i32.add (local.get $pc) (i32.const 4))
          (i32.and (local.get $acc) (i32.const 1))))
        (br $go))
        ;; 5 three-way jump, after a call
        (call $note (local.get $acc))
        (local.set $a (i32.load8_u (i32.add (local.get $pc)
          (call $specialize.value (i32.and (local.get $acc) (i32.const 3)) (i32.const 1) (i32.const 3)))))
        (br $jump))
        ;; 6 push
        (call $push.stack (local.tee $sp (i32.sub (local.get $sp) (i32.const 8))) (i64.extend_i32_s (local.get $acc))) (br $next))
        ;; 7 push a
        (call $push.stack (local.tee $sp (i32.sub (local.get $sp) (i32.const 8))) (i64.extend_i32_u (local.get $a))) (br $next))
        ;; 8 pop
        (local.set $acc (call $mix (local.get $acc) (call $pop.stack (local.get $sp))))
        (local.set $sp (i32.add (local.get $sp) (i32.const 8))) (br $next))
        ;; 9 read the stack at depth a
        (local.set $acc (call $mix (local.get $acc) (call $read.stack (call $slot (local.get $sp) (local.get $a)) (local.get $a)))) (br $next))
        ;; 10 write the stack at depth a
        (call $write.stack (call $slot (local.get $sp) (local.get $a)) (local.get $a) (i64.extend_i32_u (local.get $acc))) (br $next))
        ;; 11 read local a
        (local.set $acc (call $mix (local.get $acc) (call $read.local (call $slot (i32.const 16384) (local.get $a)) (local.get $a)))) (br $next))
        ;; 12 write local a
        (call $write.local (call $slot (i32.const 16384) (local.get $a)) (local.get $a) (i64.extend_i32_u (local.get $acc))) (br $next))
        ;; 13 read register a
        (local.set $acc (call $mix (local.get $acc) (call $read.reg (i64.extend_i32_u (local.get $a))))) (br $next))
        ;; 14 write register a
        (call $write.reg (i64.extend_i32_u (local.get $a)) (i64.extend_i32_u (local.get $acc))) (br $next))
        ;; 15 collect
        (call $sync.stack) (call $rewrite (local.get $sp)) (call $rewrite (i32.const 16384)) (br $next))
        ;; 16 pop a times, in a helper with a context of its own
        (call $pop_many (local.get $acc) (local.get $sp) (local.get $a)) (local.set $sp) (local.set $acc) (br $next))
        ;; 17 set to a
        (local.set $acc (local.get $a)) (br $next))
        ;; 18 divide, which may trap
        (drop (i32.div_u (local.get $a) (i32.rem_u (local.get $acc) (i32.const 13)))) (br $next))
        ;; 19 move the cursor
        (local.set $cursor (i32.sub (local.get $cursor) (i32.const 24))) (br $next))
        ;; 20 mix the cursor's neighbour
        (local.set $acc (call $mix (local.get $acc) (i64.extend_i32_u (i32.sub (local.get $cursor) (i32.const 24))))) (br $next))
        ;; 21 mix the distance from the start, and move on without telling the specializer
        (local.set $acc (i32.add (local.get $acc) (i32.sub (local.get $pc) (local.get $code))))
        (local.set $pc (i32.add (local.get $pc) (i32.const 4))) (br $dispatch))
        ;; 22 pick by a 64-bit comparison
        (local.set $acc (select (i32.const 41) (i32.xor (local.get $acc) (local.get $x))
          (i64.lt_s (i64.load8_s offset=1 (local.get $pc)) (i64.const 0))))
        (br $next))
        (local.set $pc (call $target (local.get $code) (local.get $a))) (br $go))
        (local.set $pc (i32.add (local.get $pc) (i32.const 4))))
      (call $update.context (local.get $pc))
      (br $dispatch)))
  (call $pop.context)
  (local.get $acc))

;; The assertions make these helpers, so they are inlined.
(func $target (param $code i32) (param $number i32) (result i32)
  (call $assert.const32 (local.get $number) (i32.const 1))
  (i32.add (local.get $code) (i32.shl (local.get $number) (i32.const 2))))
(func $slot (param $base i32) (param $index i32) (result i32)
  (call $assert.const32 (local.get $index) (i32.const 2))
  (i32.add (local.get $base) (i32.shl (local.get $index) (i32.const 3))))
(func $mix (param $acc i32) (param $with i64) (result i32)
  (call $assert.specialized (i32.const 3))
  (i32.add (i32.mul (local.get $acc) (i32.const 5)) (i32.wrap_i64 (local.get $with))))

(func $pop_many (param $acc i32) (param $sp i32) (param $count i32) (result i32 i32)
  (call $push.context (i32.const 0))
  (if (local.get $count) (then (loop $again
    (local.set $acc (call $mix (local.get $acc) (call $pop.stack (local.get $sp))))
    (local.set $sp (i32.add (local.get $sp) (i32.const 8)))
    (call $update.context (local.get $count))
    (br_if $again (local.tee $count (i32.sub (local.get $count) (i32.const 1)))))))
  (call $pop.context)
  (local.get $acc) (local.get $sp))

;; Reads and changes four slots, as a moving collector would.
(func $rewrite (param $at i32) (local $done i32)
  (loop $again
    (call $note (i32.load (local.get $at)))
    (i32.store (local.get $at) (i32.add (i32.load (local.get $at)) (i32.const 7)))
    (local.set $at (i32.add (local.get $at) (i32.const 8)))
    (br_if $again (i32.ne (local.tee $done (i32.add (local.get $done) (i32.const 1))) (i32.const 4)))))
