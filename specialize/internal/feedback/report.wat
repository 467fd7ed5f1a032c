;; Writes the counts as a report, and clears them. The package countlog reads it, and docs/profiles.md has the format.
;;
;; log.go copies this code into an instrumented module, and supplies the imports. Each immutable one becomes a constant.
(module
  (import "module" "memory" (memory 0))
  ;; Set during a report. It keeps the profile from moving, so addresses into it stay right across a write.
  (import "module" "reporting" (global $reporting (mut i32)))

  (import "module" "build" (global $build i64))
  (import "module" "targets" (global $targets i32))
  (import "module" "functions" (global $functions i32))
  (import "module" "codes" (global $codes i32))

  ;; The parts of the profile, and of the work area that follows it, as offsets from the base.
  (import "offset" "targets" (global $targetsAt i32))
  (import "offset" "layouts" (global $layoutsAt i32))
  (import "offset" "counts" (global $countsAt i32))
  (import "offset" "codes" (global $codesAt i32))
  ;; A byte for each target and then each code, set once this report has defined it.
  (import "offset" "defined" (global $definedAt i32))

  (import "profile" "nameBytes" (global $nameBytes i32))
  (import "profile" "layoutBytes" (global $layoutBytes i32))
  (import "profile" "siteBytes" (global $siteBytes i32))
  (import "profile" "codeBytes" (global $codeBytes i32))
  (import "profile" "codeEntryBytes" (global $codeEntryBytes i32))
  (import "profile" "hasCode" (global $hasCode i32))
  (import "profile" "targetBits" (global $targetBits i64))
  (import "profile" "anyPath" (global $anyPath i64))

  (import "line" "edge" (global $kindEdge i32))
  (import "line" "site" (global $kindSite i32))
  (import "line" "sample" (global $kindSample i32))
  (import "line" "codeSample" (global $kindCodeSample i32))
  (import "line" "function" (global $kindFunction i32))
  (import "line" "target" (global $kindTarget i32))
  (import "line" "code" (global $kindCode i32))
  (import "line" "frame" (global $kindFrame i32))
  (import "line" "begin" (global $frameBegin i32))
  (import "line" "end" (global $frameEnd i32))

  ;; include lines.wat

  ;; Whether this report has written its begin line.
  (global $begun (mut i32) (i32.const 0))
  ;; The address of the layout that this line has named last, or zero, and the last edge that it has given for that.
  (global $named (mut i32) (i32.const 0))
  (global $lastEdge (mut i32) (i32.const 0))

  ;; Lines.

  (func $startLine
    (global.set $cursor (call $address (global.get $payloadAt)))
    (global.set $named (i32.const 0))
    (call $putWord (global.get $build)))

  (func $endLine
    (call $writeLine)
    (call $startLine))

  (func $frameLine (param $which i32)
    (call $putHead (global.get $kindFrame) (local.get $which))
    (call $endLine))

  ;; Makes room for one step: a definition, an edge, or a site with its samples. The first step begins the report,
  ;; so that nothing is written if nothing ran.
  (func $makeRoom
    (if (i32.eqz (global.get $begun))
      (then
        (global.set $begun (i32.const 1))
        (memory.fill
          (call $address (global.get $definedAt)) (i32.const 0) (i32.add (global.get $targets) (global.get $codes)))
        (call $startLine)
        (call $frameLine (global.get $frameBegin))))
    (if (call $isFull)
      (then (call $endLine))))

  ;; Definitions.

  ;; Returns whether a target or a code is new to this report, and if so makes room for its definition.
  (func $isNew (param $index i32) (result i32) (local $mark i32)
    (local.set $mark (i32.add (call $address (global.get $definedAt)) (local.get $index)))
    (if (i32.load8_u (local.get $mark))
      (then (return (i32.const 0))))
    (i32.store8 (local.get $mark) (i32.const 1))
    (call $makeRoom)
    (i32.const 1))

  (func $slotOf (param $key i64) (result i32)
    (i32.and (i32.wrap_i64 (local.get $key)) (i32.sub (global.get $hasCode) (i32.const 1))))

  (func $keyHasCode (param $key i64) (result i32)
    (i32.and (i32.wrap_i64 (local.get $key)) (global.get $hasCode)))

  (func $codeIndexOf (param $key i64) (result i32)
    (i32.wrap_i64 (i64.shr_u (local.get $key) (global.get $targetBits))))

  ;; Returns the address of a key's bytecode, which follows the first word of its entry.
  (func $codeOf (param $key i64) (result i32)
    (i32.add
      (call $address (i32.add (global.get $codesAt) (i32.const 8)))
      (i32.mul (call $codeIndexOf (local.get $key)) (global.get $codeEntryBytes))))

  ;; A code's place in the table differs between instances, so a line refers to it by a hash of its bytes.
  (func $hashCode (param $at i32) (result i64) (local $end i32) (local $hash i64)
    (local.set $end (i32.add (local.get $at) (global.get $codeBytes)))
    (loop $words
      ;; The multiplier is 2^64 divided by the golden ratio. The shift lets high bits affect the low ones.
      (local.set $hash (i64.mul (i64.xor (local.get $hash) (i64.load (local.get $at))) (i64.const 0x9e3779b97f4a7c15)))
      (local.set $hash (i64.xor (local.get $hash) (i64.shr_u (local.get $hash) (i64.const 32))))
      (local.set $at (i32.add (local.get $at) (i32.const 8)))
      (br_if $words (i32.lt_u (local.get $at) (local.get $end))))
    (local.get $hash))

  ;; Returns whether a pair of a key and a count is in use, and names only what the profile has.
  ;; A table that has grown can have targets that are not in it.
  (func $isUsed (param $pair i32) (result i32) (local $key i64)
    (local.set $key (i64.load (local.get $pair)))
    (i32.and
      (i32.and
        (i64.ne (i64.load offset=8 (local.get $pair)) (i64.const 0))
        (i32.lt_u (call $slotOf (local.get $key)) (global.get $targets)))
      (i32.or
        (i32.eqz (call $keyHasCode (local.get $key)))
        (i32.lt_u (call $codeIndexOf (local.get $key)) (global.get $codes)))))

  (func $define (param $key i64) (local $slot i32)
    (local.set $slot (call $slotOf (local.get $key)))
    (if (call $isNew (local.get $slot))
      (then
        (call $putHead (global.get $kindTarget) (local.get $slot))
        (call $putBytes
          (call $address (i32.add (global.get $targetsAt) (i32.mul (local.get $slot) (global.get $nameBytes))))
          (global.get $nameBytes))))
    (if (i32.eqz (call $keyHasCode (local.get $key)))
      (then (return)))
    (if (call $isNew (i32.add (global.get $targets) (call $codeIndexOf (local.get $key))))
      (then
        (call $putHead (global.get $kindCode) (i32.const 0))
        (call $putWord (call $hashCode (call $codeOf (local.get $key))))
        (call $putBytes (call $codeOf (local.get $key)) (global.get $codeBytes)))))

  ;; Counts.

  ;; A layout is a name, and then the numbers of edges and of sites.
  (func $edgesOf (param $layout i32) (result i32)
    (i32.load (i32.add (local.get $layout) (global.get $nameBytes))))

  (func $sitesOf (param $layout i32) (result i32)
    (i32.load offset=4 (i32.add (local.get $layout) (global.get $nameBytes))))

  ;; Makes room for an edge or a site, on a line that has named its function.
  (func $makeRoomIn (param $layout i32)
    (call $makeRoom)
    (if (i32.eq (global.get $named) (local.get $layout))
      (then (return)))
    (global.set $named (local.get $layout))
    (global.set $lastEdge (i32.const 0))
    (call $putHead (global.get $kindFunction) (call $edgesOf (local.get $layout)))
    (call $putVarint (i64.extend_i32_u (call $sitesOf (local.get $layout))))
    (call $putBytes (local.get $layout) (global.get $nameBytes)))

  (func $putSample (param $key i64) (param $count i64)
    (if (call $keyHasCode (local.get $key))
      (then
        (call $putHead (global.get $kindCodeSample) (call $slotOf (local.get $key)))
        (call $putWord (call $hashCode (call $codeOf (local.get $key)))))
      (else
        (call $putHead (global.get $kindSample) (call $slotOf (local.get $key)))
        (call $putVarint (i64.and
          (i64.add (i64.shr_u (local.get $key) (global.get $targetBits)) (i64.const 1))
          (global.get $anyPath)))))
    (call $putVarint (local.get $count)))

  ;; A site is a total, and then pairs of a key and a count. The definitions come first, as they may end the line.
  (func $reportSite (param $layout i32) (param $index i32) (param $site i32) (local $pair i32) (local $end i32)
    (local.set $end (i32.add (local.get $site) (global.get $siteBytes)))
    ;; This begins the report, if need be, before any definition is looked up.
    (call $makeRoom)
    (local.set $pair (i32.add (local.get $site) (i32.const 8)))
    (loop $definitions
      (if (call $isUsed (local.get $pair))
        (then (call $define (i64.load (local.get $pair)))))
      (local.set $pair (i32.add (local.get $pair) (i32.const 16)))
      (br_if $definitions (i32.lt_u (local.get $pair) (local.get $end))))

    (call $makeRoomIn (local.get $layout))
    (call $putHead (global.get $kindSite) (local.get $index))
    (call $putVarint (i64.load (local.get $site)))
    (local.set $pair (i32.add (local.get $site) (i32.const 8)))
    (loop $samples
      (if (call $isUsed (local.get $pair))
        (then (call $putSample (i64.load (local.get $pair)) (i64.load offset=8 (local.get $pair)))))
      (local.set $pair (i32.add (local.get $pair) (i32.const 16)))
      (br_if $samples (i32.lt_u (local.get $pair) (local.get $end))))
    (memory.fill (local.get $site) (i32.const 0) (global.get $siteBytes)))

  (func $reportFunction (param $layout i32) (param $at i32) (local $index i32) (local $count i64)
    (loop $edges
      ;; The top bit is no part of a count: see $report.
      (local.set $count (i64.and (i64.load (local.get $at)) (i64.const 0x7fffffffffffffff)))
      (if (i64.ne (local.get $count) (i64.const 0))
        (then
          (i64.store (local.get $at) (i64.const 0))
          (call $makeRoomIn (local.get $layout))
          (call $putHead (global.get $kindEdge) (i32.sub (local.get $index) (global.get $lastEdge)))
          (call $putVarint (local.get $count))
          (global.set $lastEdge (local.get $index))))
      (local.set $at (i32.add (local.get $at) (i32.const 8)))
      (local.set $index (i32.add (local.get $index) (i32.const 1)))
      (br_if $edges (i32.lt_u (local.get $index) (call $edgesOf (local.get $layout)))))

    (local.set $index (i32.const 0))
    (loop $sites
      (if (i32.lt_u (local.get $index) (call $sitesOf (local.get $layout)))
        (then
          (if (i64.ne (i64.load (local.get $at)) (i64.const 0))
            (then (call $reportSite (local.get $layout) (local.get $index) (local.get $at))))
          (local.set $at (i32.add (local.get $at) (global.get $siteBytes)))
          (local.set $index (i32.add (local.get $index) (i32.const 1)))
          (br $sites)))))

  ;; Reports the functions whose first count, that of their calls, is not zero.
  ;;
  ;; If some of the guest's frames may still be on the stack, a function can go on counting without being called
  ;; again. Its first count then keeps its top bit set, so that the next report looks at it.
  (func $report (export "report") (param $hasFrames i32)
    (local $layout i32) (local $end i32) (local $counts i32)
    ;; The host may call an export while it writes.
    (if (global.get $reporting)
      (then (return)))
    (global.set $reporting (i32.const 1))
    (global.set $begun (i32.const 0))
    (global.set $failed (i32.const 0))

    (local.set $layout (call $address (global.get $layoutsAt)))
    (local.set $end (i32.add (local.get $layout) (i32.mul (global.get $functions) (global.get $layoutBytes))))
    (local.set $counts (call $address (global.get $countsAt)))
    (loop $each
      (if (i64.ne (i64.load (local.get $counts)) (i64.const 0))
        (then
          (call $reportFunction (local.get $layout) (local.get $counts))
          (i64.store (local.get $counts) (i64.shl (i64.extend_i32_u (local.get $hasFrames)) (i64.const 63)))))
      (local.set $counts (i32.add (local.get $counts) (i32.add
        (i32.shl (call $edgesOf (local.get $layout)) (i32.const 3))
        (i32.mul (call $sitesOf (local.get $layout)) (global.get $siteBytes)))))
      (local.set $layout (i32.add (local.get $layout) (global.get $layoutBytes)))
      ;; After a failed write, the other functions keep their counts for the next report.
      (br_if $each (i32.and (i32.lt_u (local.get $layout) (local.get $end)) (i32.eqz (global.get $failed)))))

    (if (global.get $begun)
      (then
        (call $endLine)
        (call $frameLine (global.get $frameEnd))))
    (global.set $reporting (i32.const 0))))
