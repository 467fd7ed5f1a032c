;; Writes the counts of all modules in an arena as one report, and clears them. The nodes stay.
;; arena.go describes those and the directory, and docs/profiles.md has the format.
;;
;; The arena does not move during a report, so this code works with addresses.
(module
  (import "module" "memory" (memory 0))
  (import "offset" "reporting" (global $reportingAt i32))
  (import "offset" "directory" (global $directoryAt i32))
  (import "arena" "directoryBytes" (global $directoryBytes i32))
  (import "arena" "entryBytes" (global $entryBytes i32))
  (import "arena" "nodeBytes" (global $nodeBytes i32))
  (import "arena" "edgeSite" (global $edgeSite i32))
  (import "arena" "nextSite" (global $nextSite i32))
  (import "arena" "firstValueSite" (global $firstValueSite i32))

  (import "record" "function" (global $kindFunction i32))
  (import "record" "interpreter" (global $kindInterpreter i32))
  (import "record" "instruction" (global $kindInstruction i32))
  (import "record" "total" (global $kindTotal i32))
  (import "record" "runs" (global $kindRuns i32))
  (import "record" "edge" (global $kindEdge i32))
  (import "record" "value" (global $kindValue i32))
  (import "record" "next" (global $kindNext i32))
  (import "record" "reports" (global $kindReports i32))
  (import "record" "frame" (global $kindFrame i32))

  ;; include lines.wat

  ;; Whether this report has written its begin line, and the digest with which the current line starts.
  (global $begun (mut i32) (i32.const 0))
  (global $digest (mut i64) (i64.const 0))
  ;; The directory's entry and the instruction that are being reported, and those that this line has named last.
  (global $entry (mut i32) (i32.const 0))
  (global $instruction (mut i32) (i32.const 0))
  (global $namedEntry (mut i32) (i32.const 0))
  (global $namedInstruction (mut i32) (i32.const 0))

  (func $startLine (param $digest i64)
    (global.set $digest (local.get $digest))
    (global.set $cursor (call $address (global.get $payloadAt)))
    (global.set $namedEntry (i32.const 0))
    (call $putWord (local.get $digest)))

  (func $frameLine (param $isEnd i32)
    (call $startLine (i64.const 0))
    (call $putHead (global.get $kindFrame) (local.get $isEnd)))

  (func $isLoop (result i32)
    (i32.load offset=24 (global.get $entry)))

  ;; Names an instruction, or the one that follows another.
  (func $putKey (param $kind i32) (param $instruction i32)
    (call $putHead (local.get $kind) (i32.load (local.get $instruction)))
    (call $putVarint (i64.load32_u offset=4 (local.get $instruction))))

  ;; Starts a record, on a line that has room for it and has named its place. The first one begins the report,
  ;; so that nothing is written if nothing ran.
  (func $makeRoom
    (if (i32.eqz (global.get $begun))
      (then
        (global.set $begun (i32.const 1))
        (call $frameLine (i32.const 0))))
    ;; The entries of a module are together, so a new digest means that this is its first record.
    (if (i64.ne (global.get $digest) (i64.load (global.get $entry)))
      (then
        (call $writeLine)
        (call $startLine (i64.load (global.get $entry)))
        (call $putHead (global.get $kindReports) (i32.const 0))
        (call $putVarint (i64.const 1))))
    (if (call $isFull)
      (then
        (call $writeLine)
        (call $startLine (global.get $digest))))

    (if (i32.ne (global.get $namedEntry) (global.get $entry))
      (then
        (global.set $namedEntry (global.get $entry))
        (global.set $namedInstruction (i32.const 0))
        (call $putHead
          (select (global.get $kindInterpreter) (global.get $kindFunction) (call $isLoop))
          (i32.load offset=16 (global.get $entry)))
        (if (call $isLoop)
          (then (call $putWord (i64.load offset=8 (global.get $entry))))
          (else (call $putVarint (i64.load offset=8 (global.get $entry)))))))
    (if (i32.ne (global.get $namedInstruction) (global.get $instruction))
      (then
        (global.set $namedInstruction (global.get $instruction))
        (call $putKey (global.get $kindInstruction) (global.get $instruction)))))

  ;; Writes the count at an address, and clears it.
  (func $moveCount (param $at i32)
    (call $putVarint (i64.load (local.get $at)))
    (i64.store (local.get $at) (i64.const 0)))

  (func $reportCount (param $kind i32) (param $operand i32) (param $at i32)
    (if (i64.eqz (i64.load (local.get $at)))
      (then (return)))
    (call $makeRoom)
    (call $putHead (local.get $kind) (local.get $operand))
    (call $moveCount (local.get $at)))

  (func $reportCounter (param $node i32) (local $site i32)
    (local.set $site (i32.load offset=4 (local.get $node)))
    (if (i32.eq (local.get $site) (global.get $edgeSite))
      (then
        (call $reportCount
          (global.get $kindEdge) (i32.load (local.get $node)) (i32.add (local.get $node) (i32.const 8)))
        (return)))
    ;; A recording has no place for what a probe sees before the first instruction.
    (if (i32.and (call $isLoop) (i32.eqz (global.get $instruction)))
      (then (return)))
    (call $makeRoom)
    (if (i32.eq (local.get $site) (global.get $nextSite))
      (then (call $putKey (global.get $kindNext) (call $address (i32.load (local.get $node)))))
      (else
        (call $putHead (global.get $kindValue) (i32.sub (local.get $site) (global.get $firstValueSite)))
        (call $putVarint (i64.load32_u (local.get $node)))))
    (call $moveCount (i32.add (local.get $node) (i32.const 8))))

  (func $reportCounters (param $node i32)
    (loop $list
      (if (i32.load offset=28 (local.get $node))
        (then
          (local.set $node (call $address (i32.load offset=28 (local.get $node))))
          (if (i64.ne (i64.load offset=8 (local.get $node)) (i64.const 0))
            (then (call $reportCounter (local.get $node))))
          (br $list)))))

  ;; An instruction that has run only once keeps its counts for a later report. That keeps most of what a lexer has
  ;; read out of the log.
  (func $reportInstructions (param $node i32)
    (loop $list
      (if (i32.load offset=44 (local.get $node))
        (then
          (local.set $node (call $address (i32.load offset=44 (local.get $node))))
          (br_if $list (i64.lt_u (i64.load offset=8 (local.get $node)) (i64.const 2)))
          (global.set $instruction (local.get $node))
          (call $makeRoom)
          (call $putHead (global.get $kindRuns) (i32.const 0))
          (call $moveCount (i32.add (local.get $node) (i32.const 8)))
          (call $moveCount (i32.add (local.get $node) (i32.const 32)))
          (call $putBytes (i32.add (local.get $node) (i32.const 48)) (i32.const 64))
          (call $reportCounters (local.get $node))
          (br $list))))
    (global.set $instruction (i32.const 0)))

  (func $reportBranches (param $at i32) (local $index i32)
    (loop $each
      (if (i32.lt_u (local.get $index) (i32.load offset=8 (global.get $entry)))
        (then
          (call $reportCount (global.get $kindEdge) (local.get $index) (local.get $at))
          (local.set $at (i32.add (local.get $at) (i32.const 8)))
          (local.set $index (i32.add (local.get $index) (i32.const 1)))
          (br $each)))))

  ;; A function that has not been called is passed over. But if some of the guest's frames may still be on the stack,
  ;; one can go on counting without being called again, so it is marked for the next report.
  (func $reportEntry (param $hasFrames i32) (local $node i32)
    (local.set $node (call $address (i32.load offset=20 (global.get $entry))))
    (if (i32.eqz (i32.or
          (i32.or (call $isLoop) (i32.load (local.get $node)))
          (i64.ne (i64.load offset=8 (local.get $node)) (i64.const 0))))
      (then (return)))
    (i32.store (local.get $node) (local.get $hasFrames))
    (call $reportCount (global.get $kindTotal) (i32.const 0) (i32.add (local.get $node) (i32.const 8)))
    (call $reportCounters (local.get $node))
    (if (call $isLoop)
      (then (call $reportInstructions (local.get $node)))
      (else (call $reportBranches (i32.add (local.get $node) (global.get $nodeBytes))))))

  (func (export "report") (param $hasFrames i32) (local $end i32)
    ;; The host may call an export while it writes.
    (if (i32.load (call $address (global.get $reportingAt)))
      (then (return)))
    (i32.store (call $address (global.get $reportingAt)) (i32.const 1))
    (global.set $begun (i32.const 0))
    (global.set $failed (i32.const 0))

    (global.set $entry (call $address (global.get $directoryAt)))
    (local.set $end (i32.add (global.get $entry) (global.get $directoryBytes)))
    (loop $each
      ;; After a failed write, the other functions keep their counts for the next report.
      (if (i32.and (i32.lt_u (global.get $entry) (local.get $end)) (i32.eqz (global.get $failed)))
        (then
          (call $reportEntry (local.get $hasFrames))
          (global.set $entry (i32.add (global.get $entry) (global.get $entryBytes)))
          (br $each))))

    (if (global.get $begun)
      (then
        (call $writeLine)
        (call $frameLine (i32.const 1))
        (call $writeLine)))
    (i32.store (call $address (global.get $reportingAt)) (i32.const 0))))
